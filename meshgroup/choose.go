package meshgroup

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/meshgroup/internal/echo"
	"sagw/mvpnsa"
)

// A survey sorts out one entry's origins. Everything sent, whether triggered or periodic, is decided from it, so what
// is sent depends on the origins alone and not on the order they came in.
type survey struct {
	sg       SG
	kinds    uint8
	local    []*originAttrs // best first
	routes   []mvpnsa.Route // those that may become SAs
	routeRPs []routeRP      // what they are sent with
	class    routeClass     // of them all
	replaced netip.Addr     // the RP of our own unmarked route, if it was lately marked
	best     int            // index into routes
	step     mvpnsa.Step
	withheld Reason // why a route is not among them
}

// A routeClass says how far a route is preferred for an SA. Those of a later class serve only for want of others.
type routeClass uint8

const (
	ordinaryRoute routeClass = iota
	gatewaysRoute            // its RP is a gateway's address, so it may be made of an echo by one that could not tell
	markedRoute
	partnersRoute // of a gateway with a common peer; the site itself should be announcing the source
)

// scratch is memory reused from call to call.
type scratch struct {
	survey        survey
	before, after []offer
	gone          []originAttrs
	routes        []echo.Route
	lastRemoved   originAttrs
	lastRoute     originAttrs // see routeAttrs
	precedent     precedent
}

// survey returns a value that the next call overwrites.
func (t *Table) survey(id slab.ID) *survey {
	e, s := t.entries.At(id), &t.scratch.survey
	s.sg, s.kinds, s.withheld, s.best, s.step = t.sg(e.Key), 0, drop.None, 0, ""
	s.local, s.routes, s.routeRPs, s.replaced = s.local[:0], s.routes[:0], s.routeRPs[:0], netip.Addr{}
	for _, attrs := range t.origins(&e.Value) {
		if attrs.isOwn {
			s.replaced = attrs.rp()
		}
		if attrs.kind == withdrawn || attrs.verdict == echo.Hold {
			continue
		}
		s.kinds |= 1 << attrs.kind
		if attrs.isLocal() {
			s.local = append(s.local, attrs)
		} else {
			t.surveyRoute(s, attrs)
		}
	}
	if len(s.local) > 1 {
		slices.SortFunc(s.local, func(a, b *originAttrs) int { order, _ := s.compareLocal(a, b); return order })
	}
	if len(s.routes) > 1 {
		t.chooseRoute(s)
	}
	return s
}

func (t *Table) surveyRoute(s *survey, route *originAttrs) {
	rp, why := t.routeAsSA(s.sg, route)
	if why != drop.None {
		s.withheld = max(s.withheld, why)
		return
	}
	class := t.classOf(route)
	switch {
	case len(s.routes) > 0 && class > s.class:
		return
	case class < s.class:
		s.routes, s.routeRPs = s.routes[:0], s.routeRPs[:0]
	}
	s.class = class
	s.routes = append(s.routes, mvpnsa.Route{RD: route.rd, Path: route.path})
	s.routeRPs = append(s.routeRPs, routeRP{own: rp, sent: t.rpField(route, class, rp)})
}

func (t *Table) classOf(route *originAttrs) routeClass {
	switch {
	case t.fromPartner(route):
		return partnersRoute
	case route.verdict == echo.Mark:
		return markedRoute
	case t.gateways.addresses[route.rp()] != addressCount{}:
		return gatewaysRoute
	}
	return ordinaryRoute
}

func (t *Table) chooseRoute(s *survey) {
	s.best, s.step = mvpnsa.BestSourceActive(s.routes)
	if t.config.AllRoutes {
		slices.SortFunc(s.routeRPs, func(a, b routeRP) int { return cmp.Or(a.own.Compare(b.own), a.sent.Compare(b.sent)) })
		s.routeRPs = slices.Compact(s.routeRPs)
	} else {
		s.routeRPs = append(s.routeRPs[:0], s.routeRPs[s.best])
	}
}

// compareLocal orders two local origins and names the tie-break that did.
func (s *survey) compareLocal(a, b *originAttrs) (order int, tieBreak string) {
	switch byCredit := cmp.Compare(s.echoRisk(a), s.echoRisk(b)); {
	case byCredit != 0:
		return byCredit, "the other may be an echo"
	case a.kind != b.kind:
		return cmp.Compare(a.kind, b.kind), "a Register comes before an SA"
	case a.rule != b.rule:
		return cmp.Compare(a.rule, b.rule), "stronger peer-RPF rule"
	case a.rp() != b.rp():
		return a.rp().Compare(b.rp()), "lowest RP address"
	}
	return a.from().Compare(b.from()), "lowest peer address"
}

// echoRisk ranks the marked origins after the others, and first among them the one that was announced without a mark.
func (s *survey) echoRisk(local *originAttrs) int {
	switch {
	case local.verdict == echo.Announce:
		return 0
	case local.rp() == s.replaced:
		return 1
	}
	return 2 + int(local.sender)
}

// routeAsSA returns the RP with which a route counts as an SA from the PE mesh group, or why it does not.
func (t *Table) routeAsSA(sg SG, route *originAttrs) (netip.Addr, Reason) {
	rp := t.rpOfRoute(route, sg.Group)
	switch {
	case t.config.NoBGPToMSDP:
		return rp, drop.ConversionOff
	case t.fromOwnSite(route):
		return rp, drop.SameSite
	case !rp.IsValid() && !t.somePeerRewrites:
		return rp, drop.NoRP
	case t.isMadeOfOurSA(route):
		return rp, drop.OwnRP
	case t.isMadeOfAnothersSA(route):
		return rp, drop.Echo
	case len(t.config.FilterToMSDP) > 0 && !t.config.FilterToMSDP.Permits(sg, rp):
		return rp, drop.FilterToMSDP
	}
	return rp, drop.None
}

// isMadeOfOurSA reports whether another gateway has taken what we sent under our own address for a source.
func (t *Table) isMadeOfOurSA(route *originAttrs) bool {
	return t.isOwnAddress(route.rp()) && !t.hasRP(route.rp())
}

// isMadeOfAnothersSA reports whether a route's RP is the address of a gateway other than the route's own. That gateway
// announces its real sources itself, so the route is an echo, made by a partner that does not get its address route.
func (t *Table) isMadeOfAnothersSA(route *originAttrs) bool {
	g := &t.gateways
	if g.addresses[route.rp()].current == 0 || t.hasRP(route.rp()) {
		return false
	}
	pe := route.path.Originator()
	_, isItsOwn := g.current[GatewayAddress{RD: route.rd, PE: pe, Address: route.rp()}]
	return g.inBGP[gatewayID{route.rd, pe}] > 0 && !isItsOwn
}

func (t *Table) barredFromBGP(sg SG, local *originAttrs) Reason {
	switch {
	case local.verdict == echo.Hold:
		return drop.Echo
	case !t.boundary.permits(sg):
		return drop.Boundary
	case t.config.ObserveOnly:
		return drop.ObserveOnly
	case t.config.NoMSDPToBGP && local.kind == MSDP:
		return drop.ConversionOff
	case len(t.config.FilterToBGP) > 0 && !t.config.FilterToBGP.Permits(sg, local.rp()):
		return drop.FilterToBGP
	}
	return drop.None
}

// routeOrigin returns the origin that the source's route is made from, or why it has none.
func (t *Table) routeOrigin(e *entry, s *survey) (*originAttrs, Reason) {
	why := drop.LearnedFromBGP
	for _, attrs := range s.local {
		why = t.barredFromBGP(s.sg, attrs)
		if why == drop.None && t.awaitsBGP(e, attrs) {
			why = drop.EchoWait
		}
		if why == drop.None {
			return attrs, why
		}
	}
	return nil, why
}

// settle draws the consequences of a change to an entry's origins. Each peer that is offered an RP that it was not
// offered before gets an SA at once.
func (t *Table) settle(id slab.ID, before []offer) {
	e, s := &t.entries.At(id).Value, t.survey(id)
	t.recount(id, e, s.sg, s.kinds)
	t.countUnderLimits(id, s)
	if s.kinds != 0 {
		t.scratch.after = t.offerToAll(t.scratch.after[:0], s)
		queueNewOffers(id, before, t.scratch.after)
	}
	origin, _ := t.routeOrigin(e, s)
	t.wantRoute(id, e, origin)
	t.freeIfUnused(id)
}

func (t *Table) recount(id slab.ID, e *entry, sg SG, kinds uint8) {
	old := e.kinds
	e.kinds = kinds
	if old == kinds {
		return
	}
	t.byKinds[old]--
	t.byKinds[kinds]++
	switch {
	case old == 0:
		t.sources++
		if t.reachesThreshold(t.sources, t.config.MaxSources) {
			t.hooks.NearlyFull(t.vpnAllowance())
		}
		t.groups.add(sg.Group, id)
		t.emit(Added, sg, t.attrsOf(&e.first), drop.None)
	case kinds == 0:
		t.sources--
		t.groups.remove(sg.Group, id)
		t.emit(Removed, sg, &t.scratch.lastRemoved, drop.None)
	}
}

func (t *Table) freeIfUnused(id slab.ID) {
	if e := &t.entries.At(id).Value; e.first.attrs != 0 || e.announced {
		return
	}
	for _, p := range t.peers {
		p.pending.Remove(id)
	}
	t.delete(id)
}
