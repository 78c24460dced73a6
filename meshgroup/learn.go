package meshgroup

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/meshgroup/internal/echo"
	"sagw/msdp"
	"sagw/mvpnsa"
)

// ReceiveSA takes a Source-Active message from an MSDP peer. A bad entry costs only itself.
func (t *Table) ReceiveSA(now time.Time, from netip.Addr, sa *msdp.SourceActive) {
	p := t.peer(from)
	if p == nil || p.anycast {
		return
	}
	attrs := saAttrs(p, sa.RP)
	var peerVerdict Reason
	attrs.rule, peerVerdict = t.admitPeer(p, sa.RP)
	attrs.sender = t.senderOf(&attrs)
	expires := t.after(now, t.holdTime(&attrs))
	if len(sa.Entries) > 1 {
		for _, sg := range sa.Entries {
			t.Expect(sg)
		}
	}
	for _, sg := range sa.Entries {
		why := t.checkAnySource(sg)
		if why == drop.None {
			why = peerVerdict
		}
		if why == drop.None {
			why = t.learn(now, sg, &attrs, expires)
		}
		if why != drop.None {
			t.drop(sg, &attrs, why)
		}
	}
	for _, sg := range sa.NotHosts {
		t.drop(sg, &attrs, drop.BadSource)
	}
}

// ReceiveRegister takes a Register for a group whose RP we are, and says why if it was dropped. Set relayed for a
// Null-Register from an Anycast-RP member, which may be the echo of a route.
func (t *Table) ReceiveRegister(now time.Time, sg SG, from, rp netip.Addr, relayed bool) Reason {
	attrs := newAttrs(Register, from, rp)
	if relayed {
		attrs.rule = ruleAnycast
	}
	attrs.sender = t.senderOf(&attrs)
	why := t.checkAnySource(sg)
	if why == drop.None {
		why = t.learn(now, sg, &attrs, t.after(now, t.holdTime(&attrs)))
	}
	if why != drop.None {
		t.drop(sg, &attrs, why)
	}
	return why
}

// checkAnySource says why sg can have no Source-Active state (RFC 6514 section 4.5).
func (t *Table) checkAnySource(sg SG) Reason {
	if why := sg.Check(); why != drop.None {
		return why
	}
	if t.config.IsSSM(sg.Group) {
		return drop.SSMGroup
	}
	return drop.None
}

// checkRoute says why no route for sg is taken.
func (t *Table) checkRoute(sg SG) Reason {
	why := t.checkAnySource(sg)
	if why == drop.None && !t.boundary.permits(sg) {
		return drop.Boundary
	}
	return why
}

func (t *Table) passesFilterIn(sg SG, attrs *originAttrs) bool {
	return attrs.kind != MSDP || t.config.In.Permits(sg, attrs.rp()) && attrs.peer.In.Permits(sg, attrs.rp())
}

// learn adds or refreshes a local origin. It says why if the origin is dropped, or only held back.
func (t *Table) learn(now time.Time, sg SG, attrs *originAttrs, expires tick) Reason {
	if !t.passesFilterIn(sg, attrs) {
		return drop.FilterIn
	}
	id, added := t.insert(sg)
	if added {
		return t.learnNew(now, id, sg, attrs, expires)
	}

	known, why := t.admit(id, sg, attrs)
	switch {
	case why != drop.None:
		return why
	case known == nil:
		before := t.offers(id)
		t.addLocal(now, id, attrs, expires)
		t.settle(id, before)
		t.reportLocal(sg, attrs)
	case !t.attrsOf(known).isWaiting: // else its timer is counting the wait
		t.refresh(id, known, attrs, expires)
	}
	return attrs.heldReason()
}

// learnNew is learn for a source of which nothing is known.
func (t *Table) learnNew(now time.Time, id slab.ID, sg SG, attrs *originAttrs, expires tick) Reason {
	attrs.verdict = echo.Announce
	if attrs.namesGateway() || len(t.recent.ofOthers) > 0 {
		attrs.verdict = t.judge(&t.entries.At(id).Value, sg, attrs, true)
	}
	why := t.checkLimits(id, sg, attrs)
	if attrs.verdict == echo.Drop {
		why = drop.Echo
	}
	if why != drop.None {
		t.delete(id)
		return why
	}
	t.addLocal(now, id, attrs, expires)
	t.settleNew(id, sg)
	t.reportLocal(sg, attrs)
	return attrs.heldReason()
}

// admit sets the verdict on v, and finds the origin that it refreshes. Limits do not apply to a refresh.
func (t *Table) admit(id slab.ID, sg SG, attrs *originAttrs) (known *origin, why Reason) {
	e := &t.entries.At(id).Value
	known, _ = t.findOrigin(e, attrs.refreshes)
	attrs.verdict = echo.Announce
	if known != nil {
		attrs.verdict = t.attrsOf(known).verdict
	}
	followsData := attrs.sender == echo.Member && known != nil && t.attrsOf(known).rule != ruleAnycast
	if followsData {
		attrs.rule, attrs.sender = ruleAnycastAfterData, echo.MemberWithData
	}

	attrs.verdict = t.judge(e, sg, attrs, true)
	switch {
	case attrs.verdict == echo.Drop:
		return known, drop.Echo
	case known == nil, attrs.isSiteSource() && !t.attrsOf(known).isSiteSource():
		return known, t.checkLimits(id, sg, attrs)
	}
	return known, drop.None
}

func (t *Table) refresh(id slab.ID, known *origin, attrs *originAttrs, expires tick) {
	known.expires = expires
	t.expireAt(id, expires)
	if *t.attrsOf(known) != *attrs {
		before := t.offers(id)
		t.changeAttrs(known, attrs)
		t.settle(id, before)
	}
}

func (t *Table) addLocal(now time.Time, id slab.ID, attrs *originAttrs, expires tick) {
	if wait := t.waitOf(attrs); wait > 0 {
		waiting := *attrs
		waiting.isWaiting = true
		t.addOrigin(id, &waiting, t.after(now, wait))
	} else {
		t.addOrigin(id, attrs, expires)
	}
	t.schedule(now, id)
}

// reportLocal tells the hooks what a new local origin has run into.
func (t *Table) reportLocal(sg SG, attrs *originAttrs) {
	usesPeersLimit := attrs.kind == MSDP && attrs.verdict == echo.Announce && attrs.peer.hasOwnLimit(&t.config)
	if usesPeersLimit && t.reachesThreshold(attrs.peer.sources, attrs.peer.MaxSources) {
		t.hooks.NearlyFull(attrs.peer.allowance())
	}
	if why := t.barredFromBGP(sg, attrs); why == drop.FilterToBGP || why == drop.Boundary {
		t.drop(sg, attrs, why)
	}
}

// holdTime returns how long a local origin lasts without a refresh.
func (t *Table) holdTime(attrs *originAttrs) time.Duration {
	if attrs.kind == Register {
		return t.config.RegisterHoldTime
	}
	return cmp.Or(attrs.peer.HoldTime, t.config.HoldTime)
}

// SetRoutes replaces the imported Source Active routes for sg under one RD. No paths withdraws them. The table keeps
// the Path values, and tells them apart by pointer.
func (t *Table) SetRoutes(now time.Time, rd mvpnsa.RD, sg SG, paths []*mvpnsa.Path) {
	if why := t.checkRoute(sg); why != drop.None {
		if len(paths) > 0 {
			t.drop(sg, t.routeAttrs(rd, paths[0]), why)
		}
		return
	}
	id, added := t.insert(sg)
	if !added {
		t.replaceRoutes(now, id, rd, sg, paths)
		return
	}
	for _, path := range paths {
		t.addRoute(now, id, sg, t.routeAttrs(rd, path))
	}
	t.settleNew(id, sg)
}

func (t *Table) replaceRoutes(now time.Time, id slab.ID, rd mvpnsa.RD, sg SG, paths []*mvpnsa.Path) {
	e := &t.entries.At(id).Value
	before, gone := t.offers(id), t.scratch.gone[:0]
	t.removeOrigins(e, func(_ *origin, attrs *originAttrs) bool {
		isGone := attrs.kind == BGP && attrs.rd == rd && !slices.Contains(paths, attrs.path)
		if isGone {
			gone = append(gone, *attrs)
		}
		return isGone
	})
	wasFull := len(gone) > 0 && t.countRoutes(e)+len(gone) >= maxRoutes
	for _, path := range paths {
		t.addRoute(now, id, sg, t.routeAttrs(rd, path))
	}
	if wasFull && t.countRoutes(e) < maxRoutes {
		t.hasRoomForRoute = true
	}
	for i := range gone {
		t.remember(now, id, sg, &gone[i])
	}
	t.judgeAgain(now, id, sg)
	t.scratch.gone = gone
	t.settle(id, before)
}

func (t *Table) countRoutes(e *entry) int {
	_, routes := t.findOrigin(e, func(attrs *originAttrs) bool { return attrs.kind == BGP })
	return routes
}

func (t *Table) addRoute(now time.Time, id slab.ID, sg SG, attrs *originAttrs) {
	e := &t.entries.At(id).Value
	if known, _ := t.findOrigin(e, func(old *originAttrs) bool { return old.path == attrs.path && old.rd == attrs.rd }); known != nil {
		return
	}
	why := t.checkLimits(id, sg, attrs)
	if t.countRoutes(e) >= maxRoutes {
		why = drop.OriginLimit
	}
	if why != drop.None {
		t.refusedRoutes = t.refusedRoutes || why == drop.VPNLimit
		t.drop(sg, attrs, why)
		return
	}
	t.addOrigin(id, attrs, never)
	t.noteArrival(now, id, attrs)
	t.schedule(now, id)
	switch _, why := t.routeAsSA(sg, attrs); {
	case len(t.peers) == 0 || t.config.ObserveOnly || sg.Group.Is6():
	case why == drop.None:
		t.stats.ToMSDP++
	case why == drop.NoRP || why == drop.FilterToMSDP || why == drop.OwnRP:
		t.drop(sg, attrs, why)
	}
}

// WantsRoutes reports, once, that routes may have been turned away at a limit and that there is room now. BGP does not
// repeat itself, so the owner should then give all routes to SetRoutes again.
func (t *Table) WantsRoutes() bool {
	hasRoom := t.refusedRoutes && t.sources < t.config.MaxSources
	wants := hasRoom || t.hasRoomForRoute
	t.refusedRoutes = t.refusedRoutes && !hasRoom
	t.hasRoomForRoute = false
	return wants
}
