package simulation

import (
	"fmt"
	"slices"
	"time"
)

// seamless is the longest silence across which a source's old site still announces it.
const seamless = 80 * time.Second

// A roamer is a source that moves between two sites. Each has a flow for it.
type roamer struct {
	flows [2]*flow
	// alive holds while it sends at either site, or is between the two for less than seamless.
	alive    *condition
	moving   bool
	silences []span
}

// addRoamer lets the first source of one site move to another, which may have the same RP address.
func (n *network) addRoamer(v *customerVPN, family family) {
	first := v.roamerHome
	homes := []*customer{v.customers[first], v.customers[(first+1)%len(v.customers)]}
	source := family.address(homes[0].host(8))

	r := &roamer{}
	for i, home := range homes {
		f := &flow{home: home, roamer: r}
		f.Source, f.Group = source, family.address(firstGroup)
		name := fmt.Sprint(v.name, " ", source, " sends at site ", home.site)
		f.sending = n.addCondition(&n.roaming, name, moveTime, func() { home.followFlow(f) })
		f.sending.holds = i == 0
		r.flows[i] = f
		v.flows = append(v.flows, f)
	}
	r.alive = n.addCondition(&n.roaming, fmt.Sprint(v.name, " ", source, " is alive"), quick, func() {})
	v.roamers = append(v.roamers, r)
}

// move takes a VPN's roamers to their other site. If the silence is negative, they send at both for that long.
func (h *history) move(at time.Duration, vpn string, silence time.Duration) {
	for _, r := range named(h.vpns, vpn, func(v *customerVPN) string { return v.name }).roamers {
		h.moveRoamer(at, r, silence)
	}
}

func (h *history) moveRoamer(at time.Duration, r *roamer, silence time.Duration) {
	var from, to *flow
	h.add(at, func() {
		if r.moving {
			return
		}
		r.moving = true
		from, to = r.flows[0], r.flows[1]
		if to.sending.holds {
			from, to = to, from
		}
		if silence < 0 {
			h.set(to.sending, true)
			return
		}
		h.set(from.sending, false)
		h.set(r.alive, silence < seamless)
		r.silences = append(r.silences, span{time.Now(), time.Now().Add(silence)})
	})
	h.add(at+silence.Abs(), func() {
		if from != nil {
			h.set(from.sending, false)
			h.set(to.sending, true)
			h.set(r.alive, true)
			r.moving = false
		}
	})
}

// elsewhere returns the flow of the same source at another site, if there is one.
func (f *flow) elsewhere() *flow {
	if f.roamer == nil {
		return nil
	}
	return either(f.roamer.flows[0] == f, f.roamer.flows[1], f.roamer.flows[0])
}

// oldRouteHasGone is needed where the routers do not believe the gateway about the RP of a source's other site, whose route
// may still be the best.
func (a *attachment) oldRouteHasGone(f *flow) []*condition {
	old := f.elsewhere()
	if old == nil || old.home == a.customer || a.feedsRP(old) {
		return nil
	}
	return []*condition{old.sending.negated(a.customer.network.vanishTime())}
}

// waysAcrossMove returns what a gateway needs to learn a roamer from both its sites.
func (n *network) waysAcrossMove(to *attachment, r *roamer) (ways []corePath) {
	waysFrom := func(f *flow) []corePath {
		always := *f
		always.sending = r.alive
		if f.home == to.customer {
			return []corePath{{needs: to.hears(&always)}}
		}
		return n.waysTo(to, &always)
	}
	for _, first := range waysFrom(r.flows[0]) {
		for _, second := range waysFrom(r.flows[1]) {
			ways = append(ways, corePath{needs: r.onceHeard(slices.Concat(first.needs, second.needs))})
		}
	}
	return ways
}

// onceHeard puts off what falls due while the source is silent. A gateway that was still recovering when it fell silent may
// never have heard of it.
func (r *roamer) onceHeard(needs []*condition) []*condition {
	due, _ := dueAt(needs)
	for _, silence := range r.silences {
		if due.After(silence.from) {
			needs = append(needs, &condition{name: "heard again", holds: true, since: silence.until, settle: moveTime})
		}
	}
	return needs
}

// checkMoveIsSeamless checks that no receiver loses a source by its move. Joins follow the unicast route, which the
// simulation leaves at the first site.
func (n *network) checkMoveIsSeamless(a *attachment, f family) {
	c, r := a.customer, a.customer.vpn.roamers[f]
	first := r.flows[0]
	isHome := first.home == c || r.flows[1].home == c
	for _, way := range n.waysAcrossMove(a, r) {
		n.expect(promise{kind: "moved source at a gateway", place: a, sg: first.SG, span: a.sources.span(first.SG), needs: way.needs})

		if !isHome && a.feedsRP(first) && a.feedsRP(r.flows[1]) {
			rp := c.chain[0]
			needs := slices.Concat(way.needs, a.reachesRP())
			n.expect(promise{kind: "moved source at a C-RP", place: rp, sg: first.SG, span: rp.knows.span(first.SG), needs: needs})
		}

		routed := slices.IndexFunc(c.receivers, func(r *receiver) bool { return r.member == nil && r.Group == first.Group })
		if first.home != c && routed >= 0 {
			wanted := c.receivers[routed]
			way.needs = append(way.needs, wanted.joined)
			n.checkJoin(a, wanted, first.home, first.SG, way)
		}
	}
}
