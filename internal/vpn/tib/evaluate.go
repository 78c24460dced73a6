package tib

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/slab"
	"sagw/internal/vpn/upstream"
)

// evaluate brings one flow's route, PIM Join and forwarding in line with the present state.
func (t *Table) evaluate(now time.Time, id slab.ID) {
	e := t.flows.At(id)
	sg, f := e.Key, &e.Value
	before := t.beginDraft(f)

	f.staysAtSite = !t.around.Sources.MayCross(sg)
	t.followPruneDelay(now, f)
	f.isSender = t.around.Senders.Has(sg)
	t.followSource(now, id)
	f.followFeed(now)
	out := t.followReceivers(now, sg, f)
	f.hop = t.around.Upstream.Lookup(sg, t.FindNeighbor)
	t.moveFlow(id, originOf(&before.hop), originOf(&f.hop))
	isServed := len(f.receivers) > 0 || f.otherSitesAsk() || !f.pruneAt.IsZero()
	needed := isServed || len(f.received) > 0

	whyNoRoute := t.joinAcrossCore(now, id)
	t.joinAtSite(now, sg, &f.hop, isServed)
	if whyNoRoute == drop.AwaitingRoutes {
		out = nil // the inclusive tunnel may bring the flow already, for the gateway that still serves the site
	}
	t.forward(now, sg, f, out)

	t.byReason[f.reason]--
	f.reason = cmp.Or(whyNoRoute, t.around.CannotCarry(sg, &f.hop, f.receivers, f.otherSitesAsk()), f.whyOtherSitesGetNothing())
	t.byReason[f.reason]++
	startsToWait := f.reason != drop.None && f.reason != before.reason
	if needed && startsToWait {
		t.around.Dropped(sg, f.reason)
	}

	nextTimer := f.nextTimer(now)
	t.endDraft(f, before)

	var changed bool
	if needed || f.sent.isSet() || f.isSender {
		t.timers.set(id, nextTimer)
		changed = f.sent != before.sent || f.reason != before.reason || f.hop.Route != before.hop.Route
	} else {
		t.remove(id)
		changed = before.hop != upstream.Hop{} // or nobody has been told of it
	}
	if changed {
		t.around.Changed(sg)
	}
}

// followPruneDelay ends the delay once it has passed, or has no join to stand in for.
func (t *Table) followPruneDelay(now time.Time, f *flow) {
	if passed(f.pruneAt, now) && t.around.AwaitsReceivers() {
		f.pruneAt = now.Add(restartStep)
	}
	if len(f.received) > 0 || f.staysAtSite || passed(f.pruneAt, now) {
		f.pruneAt = time.Time{}
	}
}

// awaitsRoutes is false for a join to another VPN of this gateway, which needs no BGP.
func (t *Table) awaitsRoutes(f *flow) bool {
	return !f.sent.isSet() && t.around.HoldsJoins() && f.hop.PE != t.config.NextHop
}

// joinAcrossCore sets a flow's Source Tree Join, and says what holds the flow up.
func (t *Table) joinAcrossCore(now time.Time, id slab.ID) drop.Reason {
	e := t.flows.At(id)
	sg, f := e.Key, &e.Value
	hasReceivers := len(f.receivers) > 0

	var wanted route
	why := f.hop.Reason
	mayKeepRoute := hasReceivers || f.sent.isSet()
	switch {
	case f.isBeyondBoundary():
		why = drop.Boundary
	case !f.hop.Remote || !mayKeepRoute || t.config.ObserveOnly:
	case t.awaitsRoutes(f):
		why = drop.AwaitingRoutes
	default:
		wanted, why = t.routeFor(sg, &f.hop)
	}
	isSet := t.setRoute(now, id, t.dampen(now, f, wanted))

	onlyOtherSitesAsk := !hasReceivers && !f.sent.isSet()
	switch {
	case !isSet:
		return drop.JoinRate
	case t.config.ObserveOnly:
		return drop.ObserveOnly
	case onlyOtherSitesAsk && f.refusesOtherSites():
		return drop.Boundary
	case onlyOtherSitesAsk && !f.hop.Local:
		return drop.SourceNotLocal // RFC 6514 section 11.3
	}
	return why
}

// FindNeighbor is an upstream.NeighborFinder.
func (t *Table) FindNeighbor(way host.Route, sg mcast.SG) (netip.Addr, bool) {
	return t.around.Router.NeighborFor(way.Interface, sg, way.NextHop)
}

// joinAtSite sets a flow's PIM Join. A directly connected source needs none.
func (t *Table) joinAtSite(now time.Time, sg mcast.SG, hop *upstream.Hop, needed bool) {
	isBehindCE := hop.Local && hop.NextHop.IsValid()
	if needed && isBehindCE && !t.config.ObserveOnly {
		t.around.Router.Join(now, sg, hop.Interface, hop.NextHop)
	} else {
		t.around.Router.Prune(now, sg)
	}
}

// followSource bridges the moment in which one site has withdrawn a source and the next has yet to announce it.
func (t *Table) followSource(now time.Time, id slab.ID) {
	e := t.flows.At(id)
	sg, f := e.Key, &e.Value
	isKnown := f.isSender || t.around.Sources.Active(sg)
	if !isKnown && f.isActive && f.inactiveAt.IsZero() {
		f.inactiveAt = now.Add(t.config.SourceDelay)
		t.lingering.Add(sg.Group, id)
	}
	if !isKnown && passed(f.inactiveAt, now) && t.around.IsRestarting() {
		f.inactiveAt = now.Add(max(t.config.SourceDelay, restartStep)) // the peer that knows of it may have yet to come back
	}
	if isKnown || passed(f.inactiveAt, now) {
		t.stopLingering(id)
		f.isActive = isKnown
	}
}

func (t *Table) stopLingering(id slab.ID) {
	e := t.flows.At(id)
	if e.Value.waits != nil && !e.Value.inactiveAt.IsZero() {
		e.Value.inactiveAt = time.Time{}
		t.lingering.Remove(e.Key.Group, id)
	}
}

// followReceivers returns the interfaces to forward a flow to. Just after a restart, the last receiver that is known may
// not be the last that there is. So it goes on counting, and the flow stays joined.
func (t *Table) followReceivers(now time.Time, sg mcast.SG, f *flow) (out []string) {
	all, out := t.receivers(sg, f.isActive)
	lostTheLast := len(all) == 0 && len(f.receivers) > 0
	if lostTheLast && t.around.AwaitsReceivers() {
		f.unwantedAt = now.Add(restartStep)
	} else {
		f.receivers, f.unwantedAt = all, time.Time{}
	}
	return out
}

// receivers returns the interfaces that want a flow, and those of them that we may forward it to. (*,G) state counts
// only for an active source, or beside (S,G) state (RFC 6514 section 14.2).
func (t *Table) receivers(sg mcast.SG, isActive bool) (all, out []string) {
	joined, inherited := t.downstream(sg)
	static := t.static[sg]
	groupStateCounts := len(joined)+len(static) > 0 || isActive
	if groupStateCounts && !t.config.Groups.IsSSM(sg.Group) {
		joined, static = append(joined, inherited...), slices.Concat(static, t.static[mcast.SG{Group: sg.Group}])
	}
	out = slices.Clone(joined)
	for _, iface := range static {
		// Only the DR serves local members, so two gateways on one LAN do not both (RFC 7761 section 4.1.5).
		if t.around.Router.IsDR(iface, sg.Group) {
			out = append(out, iface)
		}
	}
	return distinct(append(joined, static...)), distinct(out)
}

func distinct(names []string) []string {
	slices.Sort(names)
	return slices.Compact(names)
}

// dampen returns the route to keep. One whose receivers have gone stays for a while, but only while it is still the
// right one: a route left at an old upstream PE would draw duplicates.
func (t *Table) dampen(now time.Time, f *flow, wanted route) route {
	if len(f.receivers) > 0 {
		f.withdrawAt = time.Time{}
		return wanted
	}
	if f.withdrawAt.IsZero() {
		f.withdrawAt = now.Add(t.config.WithdrawDelay)
	}
	if !wanted.isSet() || wanted != f.sent {
		f.withdrawAt = time.Time{}
	} else if !passed(f.withdrawAt, now) {
		return wanted
	}
	return route{}
}

// setRoute reports false if the change has to wait for the rate limit.
func (t *Table) setRoute(now time.Time, id slab.ID, wanted route) bool {
	e := t.flows.At(id)
	sg, f := e.Key, &e.Value
	if wanted == f.sent {
		t.delayed.Remove(id)
		return true
	}
	if t.limiter != nil && !t.limiter.AllowN(now, 1) {
		t.delayed.Add(id)
		return false
	}
	if wanted.isSet() {
		t.routes++
		t.announce(sg, wanted)
	}
	if f.sent.isSet() {
		t.routes--
		if old := f.sent.nlri(sg); !wanted.isSet() || old != wanted.nlri(sg) {
			t.around.SetRoute(&old, nil)
		}
	}
	f.sent = wanted
	t.delayed.Remove(id)
	return true
}
