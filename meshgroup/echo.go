package meshgroup

import (
	"net/netip"
	"time"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/rpec"
)

// At a site with two gateways, each is the other's partner. The SA that one sends to the C-RP comes back to the other. If
// that echo became a route, two such sites would keep a dead source alive for each other. So a gateway compares what its
// site announces with the routes of other sites, and keeps withdrawn ones in mind. What follows is decided in doubt.go.

const (
	// echoWait lets the route catch up with its echo, which may have taken a faster way.
	echoWait = 2 * time.Second
	// maxEchoes bounds the RPs remembered for one source.
	maxEchoes = 16
)

func (t *Table) hasPartner() bool { return t.config.SiteOfOrigin != rpec.Community{} }

func (t *Table) fromPartner(route *via) bool {
	return t.hasPartner() && route.path.Has(t.config.SiteOfOrigin)
}

// routeRP returns the RP that a route stands for: its own, else the VPN's for the group (RFC 9081 section 3).
func (t *Table) routeRP(route *via, group netip.Addr) netip.Addr {
	if route.rp().IsValid() {
		return route.rp()
	}
	return t.rpFor(group)
}

// traceOf returns what an echo of a route would be known by. It is the zero via for anything but a remote route or
// the memory of one.
func (t *Table) traceOf(v *via, group netip.Addr) via {
	switch {
	case v.kind == echo:
		return *v
	case v.kind == BGP && !t.fromPartner(v) && !t.config.ObserveOnly:
		return echoVia(v, t.routeRP(v, group))
	}
	return via{}
}

// contest judges the local origins again after a route has come, and drops the memory that it takes the place of.
//
// Two sites may both have announced the source, and then each doubts its own. The one with the lower address yields by
// doubting longer, so that they do not collide again.
func (t *Table) contest(e *entry, sg SG, route *via) {
	if e.first.next == 0 {
		return // the route is alone
	}
	trace := t.traceOf(route, sg.Group)
	t.removeOrigins(e, func(o *origin, v *via) bool {
		if !v.isLocal() {
			return v.kind == echo && *v == trace
		}
		verdict := max(v.doubt, t.judge(e, sg, v))
		if v.doubt == noDoubt && verdict != noDoubt {
			e.yields = e.yields || t.config.NextHop.Less(route.path.Originator())
		}
		if verdict == heldBack && e.announced {
			verdict = marked // the other site may be about to withdraw, too
		}
		if verdict.isDropped() && verdict != v.doubt {
			t.drop(sg, v, drop.Echo)
		}
		t.setDoubt(o, verdict)
		return verdict == refused
	})
}

// takeOver lets the origins be announced that were held back for a route which has now gone.
func (t *Table) takeOver(e *entry, sg SG) {
	for o, v := range t.origins(e) {
		if v.doubt == heldBack && t.judge(e, sg, v) < heldBack {
			t.setDoubt(o, marked)
		}
	}
}

// remember keeps a withdrawn route in mind for as long as a C-RP may repeat it.
func (t *Table) remember(now time.Time, id slab.ID, sg SG, route *via) {
	t.rememberTrace(now, id, sg, route, t.traceOf(route, sg.Group))
}

func (t *Table) rememberTrace(now time.Time, id slab.ID, sg SG, route *via, memory via) {
	e := &t.entries.At(id).Value
	if !t.hearsEchoes || memory.kind != echo {
		return
	}
	_, stillKnown := t.findOrigin(e, func(v *via) bool { return t.traceOf(v, sg.Group) == memory })
	if stillKnown > 0 {
		return
	}
	_, held := t.findOrigin(e, func(v *via) bool { return v.kind == echo })
	if held >= maxEchoes || t.echoes >= t.config.MaxSources {
		t.drop(sg, route, drop.EchoMemoryFull)
		return
	}
	hold := t.config.EchoHoldTime
	if e.yields {
		hold += t.config.HoldTime
	}
	t.addOrigin(id, &memory, t.after(now, hold))
}

// SetBGPSynced records whether BGP has told all it knows. Until it has, a gateway with a partner cannot tell an echo from
// a source, and announces nothing new that it believes only by default.
func (t *Table) SetBGPSynced(synced bool) {
	if synced != t.bgpSynced && t.hasPartner() {
		t.recheck = 1
	}
	t.bgpSynced = synced
	t.forgetPrecedent()
}

// dependsOnBGP reports whether only the routes can show that a local origin is not the partner's echo.
func (t *Table) dependsOnBGP(local *via) bool {
	if !t.hasPartner() {
		return false
	}
	mayNamePartner := local.kind == MSDP && t.somePeerRewrites && !t.isSiteRP(local)
	return local.rule.isDefault() || mayNamePartner
}

// awaitsBGP reports whether it is too early to tell if a local origin is an echo.
func (t *Table) awaitsBGP(e *entry, local *via) bool {
	needsSync := !t.bgpSynced && t.dependsOnBGP(local)
	return !e.announced && (local.isWaiting() || needsSync)
}

// mustWait reports whether a new local origin may be the echo of a route that is still on its way.
func (t *Table) mustWait(e *entry, local *via) bool {
	switch {
	case local.doubt != noDoubt:
		return false
	case t.dependsOnBGP(local):
		return true
	case e.kinds == 0 || !t.couldBeEcho(local):
		return false
	}
	// Another site may just have dropped its mark. Were we faster than that news, it would have to doubt again.
	_, markedRoutes := t.findOrigin(e, func(v *via) bool { return v.kind == BGP && v.doubt == marked && v.rp() == local.rp() })
	return markedRoutes > 0
}
