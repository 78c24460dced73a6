package meshgroup

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/mvpnsa"
)

// A survey sorts out one entry's origins. Everything sent, whether triggered or periodic, is decided from it, so what
// is sent depends on the origins alone and not on the order they came in.
type survey struct {
	sg       SG
	kinds    uint8
	local    []*via         // best first
	routes   []mvpnsa.Route // those that may become SAs
	routeRPs []netip.Addr   // the RPs that they are sent with
	mark     netip.Addr     // of the best, if all are marked
	best     int            // index into routes
	step     mvpnsa.Step
	withheld Reason // why a route is not among them
}

// scratch is memory reused from call to call.
type scratch struct {
	survey        survey
	before, after []offer
	withdrawn     []via
	lastRemoved   via
	lastRoute     via // see routeVia
	precedent     precedent
}

// survey returns a value that the next call overwrites.
func (t *Table) survey(id slab.ID) *survey {
	e, s := t.entries.At(id), &t.scratch.survey
	s.sg, s.kinds, s.withheld, s.best, s.step, s.mark = t.sg(e.Key), 0, drop.None, 0, "", netip.Addr{}
	s.local, s.routes, s.routeRPs = s.local[:0], s.routes[:0], s.routeRPs[:0]
	for _, v := range t.origins(&e.Value) {
		if v.kind == echo || v.doubt == heldBack {
			continue
		}
		s.kinds |= 1 << v.kind
		if v.isLocal() {
			s.local = append(s.local, v)
		} else {
			t.surveyRoute(s, v)
		}
	}
	if len(s.local) > 1 {
		slices.SortFunc(s.local, func(a, b *via) int { order, _ := compareLocal(a, b); return order })
	}
	if len(s.routes) > 1 {
		t.chooseRoute(s)
	}
	return s
}

// surveyRoute takes marked routes only for want of others.
func (t *Table) surveyRoute(s *survey, route *via) {
	rp, why := t.routeAsSA(s.sg, route)
	if why != drop.None {
		s.withheld = max(s.withheld, why)
		return
	}
	isMarked, othersAreMarked := route.doubt == marked, s.mark.IsValid()
	switch {
	case isMarked && !othersAreMarked && len(s.routes) > 0:
		return
	case !isMarked && othersAreMarked:
		s.routes, s.routeRPs = s.routes[:0], s.routeRPs[:0]
	}
	s.mark = route.mark()
	s.routes = append(s.routes, mvpnsa.Route{RD: route.rd, Path: route.path})
	s.routeRPs = append(s.routeRPs, rp)
}

func (t *Table) chooseRoute(s *survey) {
	s.best, s.step = mvpnsa.BestSourceActive(s.routes)
	if s.mark.IsValid() {
		best := s.routes[s.best].Path
		rp, _ := best.RP()
		s.mark = markOf(best, rp)
	}
	if t.config.AllRoutes {
		slices.SortFunc(s.routeRPs, netip.Addr.Compare)
		s.routeRPs = slices.Compact(s.routeRPs)
	} else {
		s.routeRPs = append(s.routeRPs[:0], s.routeRPs[s.best])
	}
}

// compareLocal orders two local origins and names the tie-break that did.
func compareLocal(a, b *via) (order int, tieBreak string) {
	switch {
	case a.doubt != b.doubt:
		return cmp.Compare(a.doubt, b.doubt), "the other may be an echo"
	case a.kind != b.kind:
		return cmp.Compare(a.kind, b.kind), "a Register comes before an SA"
	case a.rule != b.rule:
		return cmp.Compare(a.rule, b.rule), "stronger peer-RPF rule"
	case a.rp() != b.rp():
		return a.rp().Compare(b.rp()), "lowest RP address"
	}
	return a.from().Compare(b.from()), "lowest peer address"
}

// routeAsSA returns the RP with which a route counts as an SA from the PE mesh group, or why it does not.
func (t *Table) routeAsSA(sg SG, route *via) (netip.Addr, Reason) {
	rp := t.routeRP(route, sg.Group)
	if !route.rp().IsValid() && sg.Group.Is4() {
		rp = cmp.Or(t.config.OriginatorID, rp)
	}
	switch {
	case t.config.NoBGPToMSDP:
		return rp, drop.ConversionOff
	case t.fromPartner(route):
		return rp, drop.SameSite
	case !rp.IsValid() && !t.somePeerRewrites:
		return rp, drop.NoRP
	case t.isMadeOfOurSA(route):
		return rp, drop.OwnRP
	case len(t.config.FilterToMSDP) > 0 && !t.config.FilterToMSDP.Permits(sg, rp):
		return rp, drop.FilterToMSDP
	}
	return rp, drop.None
}

// isMadeOfOurSA reports whether another gateway has taken what we sent under our own address for a source.
func (t *Table) isMadeOfOurSA(route *via) bool {
	sendsAsItself := t.somePeerRewrites || t.config.OriginatorID.IsValid()
	return sendsAsItself && t.isOwnAddress(route.rp()) && !t.hasRP(route.rp())
}

func (t *Table) barredFromBGP(sg SG, local *via) Reason {
	switch {
	case local.doubt == heldBack:
		return drop.Echo
	case t.config.ObserveOnly:
		return drop.ObserveOnly
	case !t.boundary.permits(sg):
		return drop.Boundary
	case t.config.NoMSDPToBGP && local.kind == MSDP:
		return drop.ConversionOff
	case len(t.config.FilterToBGP) > 0 && !t.config.FilterToBGP.Permits(sg, local.rp()):
		return drop.FilterToBGP
	}
	return drop.None
}

// routeOrigin returns the origin that the source's route is made from, or why it has none.
func (t *Table) routeOrigin(e *entry, s *survey) (*via, Reason) {
	why := drop.LearnedFromBGP
	for _, v := range s.local {
		why = t.barredFromBGP(s.sg, v)
		if why == drop.None && t.awaitsBGP(e, v) {
			why = drop.EchoWait
		}
		if why == drop.None {
			return v, why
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
		t.emit(Added, sg, t.via(&e.first), drop.None)
	case kinds == 0:
		t.sources--
		t.groups.remove(sg.Group, id)
		t.emit(Removed, sg, &t.scratch.lastRemoved, drop.None)
	}
}

func (t *Table) freeIfUnused(id slab.ID) {
	if e := &t.entries.At(id).Value; e.first.via != 0 || e.announced {
		return
	}
	for _, p := range t.peers {
		p.pending.Remove(id)
	}
	t.delete(id)
}
