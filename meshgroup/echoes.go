package meshgroup

import (
	"net/netip"
	"time"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/meshgroup/internal/echo"
)

// This file gathers what package echo decides by, and keeps its verdicts.

const (
	// echoWait lets the route catch up with its echo, which may have taken a faster way.
	echoWait = 2 * time.Second
	// maxEchoes bounds the withdrawn routes remembered for one source.
	maxEchoes = 16
)

func (t *Table) reconfigureEchoRule(old *Config, oldAddresses []netip.Addr) {
	t.recountGateways()
	for _, addr := range oldAddresses {
		if !t.isOwnAddress(addr) {
			t.changeGateways(addr, func() { t.retire(t.time(t.latest), GatewayAddress{Address: addr}, GatewayUse{}) })
		}
	}
	if old.ObserveOnly && !t.config.ObserveOnly { // it has remembered no withdrawn route
		t.noteOtherSitesRPs()
	}
}

// senderOf says who is behind a local origin's RP.
func (t *Table) senderOf(local *originAttrs) echo.Sender {
	named, sender := local.rp(), echo.UnknownRP
	switch {
	case local.rule == ruleAnycast:
		named, sender = local.from(), echo.Member
	case local.rule == ruleAnycastAfterData:
		return echo.MemberWithData
	case local.kind == Register:
		return echo.SiteRP
	case t.peer(named) != nil:
		sender = echo.PeerRP
	case t.hasRP(named) || longestMatch(local.peer.RPFFor, named) > 0:
		sender = echo.SiteRP
	}
	return t.gateways.senderAt(named, sender)
}

// isRouteOf reports whether the entry's route is out, with the RP of a local origin.
func (e *entry) isRouteOf(local *originAttrs) bool {
	return e.announced && e.wanted && e.routeRP == local.rp4
}

// judge returns the verdict on a local origin, which holds the one before.
func (t *Table) judge(e *entry, sg SG, local *originAttrs, justCame bool) echo.Verdict {
	hasData := local.kind == Register && local.rule == ruleNone
	if t.config.ObserveOnly || hasData {
		return echo.Announce
	}

	sa, routes := t.describeForEchoRule(e, sg, local)
	sa.JustCame = justCame
	return echo.Decide(t.site, sa, routes)
}

// describeForEchoRule returns routes that the next call overwrites.
func (t *Table) describeForEchoRule(e *entry, sg SG, local *originAttrs) (echo.SA, []echo.Route) {
	sa := echo.SA{RP: local.rp(), Sender: local.sender, Was: local.verdict, IsAnnounced: e.isRouteOf(local)}
	routes := t.scratch.routes[:0]
	for _, attrs := range t.origins(e) {
		switch {
		case attrs.isLocal():
		case attrs.kind == withdrawn || !t.fromPartner(attrs):
			routes = append(routes, t.routeToCompare(attrs, sg.Group))
			sa.WasUnmarked = sa.WasUnmarked || attrs.isOwn && attrs.rp() == sa.RP
		case t.fromOwnSite(attrs) && attrs.verdict == echo.Announce:
			sa.PartnerAnnounces = true
		}
	}
	if t.mayHaveMissedWithdrawal(&sa) {
		routes = append(routes, echo.Route{RP: sa.RP})
	}
	// A partner may have learned another RP than we have.
	sa.MayStandIn = len(routes) > 0 && (t.learned != nil || t.hasRP(sa.RP))
	t.scratch.routes = routes
	return sa, routes
}

func (t *Table) mayHaveMissedWithdrawal(sa *echo.SA) bool {
	hasUnmarkedRoute := sa.IsAnnounced && sa.Was == echo.Announce
	return sa.Sender == echo.UnknownRP && t.recent.ofOthers[sa.RP] && !hasUnmarkedRoute
}

func (t *Table) routeToCompare(attrs *originAttrs, group netip.Addr) echo.Route {
	route := echo.Route{RP: attrs.rp(), IsLive: attrs.kind == BGP, Mark: attrs.mark()}
	route.WasUnmarked = route.IsLive && route.Mark.IsValid() && replacesUnmarked(attrs.path)
	route.IsRenamed = t.site.LacksAddresses && t.isRenamed(attrs, group)
	return route
}

// judgeAgain follows a change to an entry's routes.
func (t *Table) judgeAgain(now time.Time, id slab.ID, sg SG) {
	e := &t.entries.At(id).Value
	var contested netip.Addr
	t.removeOrigins(e, func(o *origin, attrs *originAttrs) bool {
		if !attrs.isLocal() {
			return false
		}
		judged := *attrs
		judged.verdict = t.judge(e, sg, attrs, false)
		judged.wasHeld = attrs.verdict == echo.Hold
		if e.isRouteOf(attrs) && attrs.verdict == echo.Announce && judged.verdict == echo.Mark {
			contested = attrs.rp()
		}
		if judged.verdict >= echo.Hold && judged.verdict != attrs.verdict {
			t.drop(sg, attrs, drop.Echo)
		}
		if judged.verdict != attrs.verdict && judged.verdict != echo.Drop {
			t.changeAttrs(o, &judged)
		}
		return judged.verdict == echo.Drop
	})

	if contested.IsValid() { // our own unmarked route has gone, and may have echoes too
		own := newAttrs(withdrawn, netip.Addr{}, contested)
		own.isOwn = true
		t.addMemory(now, id, own)
	}
}

// remember keeps a withdrawn route in mind for as long as a C-RP may repeat it.
func (t *Table) remember(now time.Time, id slab.ID, sg SG, route *originAttrs) {
	if len(t.peers) == 0 || t.config.ObserveOnly || t.fromPartner(route) {
		return
	}
	e, memory := &t.entries.At(id).Value, withdrawnAttrs(route)
	_, stillKnown := t.findOrigin(e, func(attrs *originAttrs) bool {
		return attrs.kind == BGP && !t.fromPartner(attrs) && withdrawnAttrs(attrs) == memory
	})
	if stillKnown > 0 {
		return
	}
	if !t.addMemory(now, id, memory) {
		t.drop(sg, route, drop.EchoMemoryFull)
	}
}

func (t *Table) addMemory(now time.Time, id slab.ID, memory originAttrs) (hasRoom bool) {
	e := &t.entries.At(id).Value
	t.forget(e, memory)
	_, held := t.findOrigin(e, func(attrs *originAttrs) bool { return attrs.kind == withdrawn })
	if held >= maxEchoes || t.echoes >= t.config.MaxSources {
		return false
	}
	t.addOrigin(id, &memory, t.after(now, t.config.EchoHoldTime))
	return true
}

func (t *Table) forget(e *entry, memory originAttrs) {
	t.removeOrigins(e, func(_ *origin, attrs *originAttrs) bool { return *attrs == memory })
}

// noteArrival updates the memory of withdrawn routes for a route that has come.
func (t *Table) noteArrival(now time.Time, id slab.ID, route *originAttrs) {
	e := &t.entries.At(id).Value
	if t.fromPartner(route) || e.first.next == 0 {
		return
	}
	t.forget(e, withdrawnAttrs(route))
	// BGP may have skipped the unmarked route, and delivered only its echo.
	if route.verdict == echo.Mark && replacesUnmarked(route.path) {
		t.addMemory(now, id, newAttrs(withdrawn, netip.Addr{}, route.rp()))
	}
}

// SetBGPSynced records whether BGP has told all it knows. Until it has, the table cannot tell an echo from a source, and
// announces a new source only if a Register or the RP itself has told of it. A table starts as synced unless it has a SiteOfOrigin.
func (t *Table) SetBGPSynced(synced bool) {
	if synced && !t.bgpSynced {
		t.noteOtherSitesRPs()
	}
	if synced != t.bgpSynced && t.unproven > 0 {
		t.recheck = 1
	}
	t.bgpSynced, t.bgpIsGone = synced, false
	t.forgetPrecedent()
}

// GiveUpOnBGP is for when BGP has not been synced for so long that no peer keeps the table's routes. Those that may be
// echoes are then withdrawn, and wait as they do after a start.
func (t *Table) GiveUpOnBGP() { t.bgpIsGone, t.recheck = true, 1 }

// awaitsBGP reports whether it is too early to tell if a local origin is an echo.
func (t *Table) awaitsBGP(e *entry, local *originAttrs) bool {
	needsSync := !t.bgpSynced && local.mayBeEcho()
	// What was held back lost its route with our last session, and will have it again with the next.
	if needsSync && (local.wasHeld || t.bgpIsGone) {
		return true
	}
	return !e.isRouteOf(local) && (local.isWaiting || needsSync)
}

// waitOf returns how long a new local origin waits for a route of which it may be the echo.
func (t *Table) waitOf(local *originAttrs) (wait time.Duration) {
	if local.verdict != echo.Announce || local.sender.IsAtSite() {
		return 0
	}
	if expectsEchoes := t.site.HasPartner || t.held > 0; expectsEchoes {
		wait += echoWait
	}
	// A gateway that we do not know as a partner may be hearing this very SA. It goes first, or both would have to mark.
	if t.gateways.recentRPs[local.rp()] > 0 && !t.recent.has(local.rp4) {
		wait += echoWait
	}
	return wait
}
