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
	v := saVia(p, sa.RP)
	var peerVerdict Reason
	v.rule, peerVerdict = t.admitPeer(p, sa.RP)
	v.sender = t.senderOf(&v)
	expires := t.after(now, t.holdTime(&v))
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
			why = t.learn(now, sg, &v, expires)
		}
		if why != drop.None {
			t.drop(sg, &v, why)
		}
	}
	for _, sg := range sa.NotHosts {
		t.drop(sg, &v, drop.BadSource)
	}
}

// ReceiveRegister takes a Register for a group whose RP we are, and says why if it was dropped. Set relayed for a
// Null-Register from an Anycast-RP member, which may be the echo of a route.
func (t *Table) ReceiveRegister(now time.Time, sg SG, from, rp netip.Addr, relayed bool) Reason {
	v := newVia(Register, from, rp)
	if relayed {
		v.rule = ruleAnycast
	}
	v.sender = t.senderOf(&v)
	why := t.checkAnySource(sg)
	if why == drop.None {
		why = t.learn(now, sg, &v, t.after(now, t.holdTime(&v)))
	}
	if why != drop.None {
		t.drop(sg, &v, why)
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

func (t *Table) passesFilterIn(sg SG, v *via) bool {
	return v.kind != MSDP || t.config.In.Permits(sg, v.rp()) && v.peer.In.Permits(sg, v.rp())
}

// learn adds or refreshes a local origin. It says why if the origin is dropped, or only held back.
func (t *Table) learn(now time.Time, sg SG, v *via, expires tick) Reason {
	if !t.passesFilterIn(sg, v) {
		return drop.FilterIn
	}
	id, added := t.insert(sg)
	if added {
		return t.learnNew(now, id, sg, v, expires)
	}

	known, why := t.admit(id, sg, v)
	switch {
	case why != drop.None:
		return why
	case known == nil:
		before := t.offers(id)
		t.addLocal(now, id, v, expires)
		t.settle(id, before)
		t.reportLocal(sg, v)
	case !t.via(known).isWaiting: // else its timer is counting the wait
		t.refresh(id, known, v, expires)
	}
	return v.heldReason()
}

// learnNew is learn for a source of which nothing is known.
func (t *Table) learnNew(now time.Time, id slab.ID, sg SG, v *via, expires tick) Reason {
	v.verdict = echo.Announce
	if v.namesGateway() || len(t.recent.ofOthers) > 0 {
		v.verdict = t.judge(&t.entries.At(id).Value, sg, v, true)
	}
	why := t.checkLimits(id, sg, v)
	if v.verdict == echo.Drop {
		why = drop.Echo
	}
	if why != drop.None {
		t.delete(id)
		return why
	}
	t.addLocal(now, id, v, expires)
	t.settleNew(id, sg)
	t.reportLocal(sg, v)
	return v.heldReason()
}

// admit sets the verdict on v, and finds the origin that it refreshes. Limits do not apply to a refresh.
func (t *Table) admit(id slab.ID, sg SG, v *via) (known *origin, why Reason) {
	e := &t.entries.At(id).Value
	known, _ = t.findOrigin(e, v.refreshes)
	v.verdict = echo.Announce
	if known != nil {
		v.verdict = t.via(known).verdict
	}
	followsData := v.sender == echo.Member && known != nil && t.via(known).rule != ruleAnycast
	if followsData {
		v.rule, v.sender = ruleAnycastAfterData, echo.MemberWithData
	}

	v.verdict = t.judge(e, sg, v, true)
	switch {
	case v.verdict == echo.Drop:
		return known, drop.Echo
	case known == nil, v.isSiteSource() && !t.via(known).isSiteSource():
		return known, t.checkLimits(id, sg, v)
	}
	return known, drop.None
}

func (t *Table) refresh(id slab.ID, known *origin, v *via, expires tick) {
	known.expires = expires
	t.expireAt(id, expires)
	if *t.via(known) != *v {
		before := t.offers(id)
		t.changeVia(known, v)
		t.settle(id, before)
	}
}

func (t *Table) addLocal(now time.Time, id slab.ID, v *via, expires tick) {
	if wait := t.waitOf(v); wait > 0 {
		waiting := *v
		waiting.isWaiting = true
		t.addOrigin(id, &waiting, t.after(now, wait))
	} else {
		t.addOrigin(id, v, expires)
	}
	t.schedule(now, id)
}

// reportLocal tells the hooks what a new local origin has run into.
func (t *Table) reportLocal(sg SG, v *via) {
	usesPeersLimit := v.kind == MSDP && v.verdict == echo.Announce && v.peer.hasOwnLimit(&t.config)
	if usesPeersLimit && t.reachesThreshold(v.peer.sources, v.peer.MaxSources) {
		t.hooks.NearlyFull(v.peer.allowance())
	}
	if why := t.barredFromBGP(sg, v); why == drop.FilterToBGP || why == drop.Boundary {
		t.drop(sg, v, why)
	}
}

// holdTime returns how long a local origin lasts without a refresh.
func (t *Table) holdTime(v *via) time.Duration {
	if v.kind == Register {
		return t.config.RegisterHoldTime
	}
	return cmp.Or(v.peer.HoldTime, t.config.HoldTime)
}

// SetRoutes replaces the imported Source Active routes for sg under one RD. No paths withdraws them. The table keeps
// the Path values, and tells them apart by pointer.
func (t *Table) SetRoutes(now time.Time, rd mvpnsa.RD, sg SG, paths []*mvpnsa.Path) {
	if why := t.checkRoute(sg); why != drop.None {
		if len(paths) > 0 {
			t.drop(sg, t.routeVia(rd, paths[0]), why)
		}
		return
	}
	id, added := t.insert(sg)
	if !added {
		t.replaceRoutes(now, id, rd, sg, paths)
		return
	}
	for _, path := range paths {
		t.addRoute(now, id, sg, t.routeVia(rd, path))
	}
	t.settleNew(id, sg)
}

func (t *Table) replaceRoutes(now time.Time, id slab.ID, rd mvpnsa.RD, sg SG, paths []*mvpnsa.Path) {
	e := &t.entries.At(id).Value
	before, gone := t.offers(id), t.scratch.gone[:0]
	t.removeOrigins(e, func(_ *origin, v *via) bool {
		isGone := v.kind == BGP && v.rd == rd && !slices.Contains(paths, v.path)
		if isGone {
			gone = append(gone, *v)
		}
		return isGone
	})
	wasFull := len(gone) > 0 && t.countRoutes(e)+len(gone) >= maxRoutes
	for _, path := range paths {
		t.addRoute(now, id, sg, t.routeVia(rd, path))
	}
	if wasFull && t.countRoutes(e) < maxRoutes {
		t.thinned = true
	}
	for i := range gone {
		t.remember(now, id, sg, &gone[i])
	}
	t.judgeAgain(now, id, sg)
	t.scratch.gone = gone
	t.settle(id, before)
}

func (t *Table) countRoutes(e *entry) int {
	_, routes := t.findOrigin(e, func(v *via) bool { return v.kind == BGP })
	return routes
}

func (t *Table) addRoute(now time.Time, id slab.ID, sg SG, v *via) {
	e := &t.entries.At(id).Value
	if known, _ := t.findOrigin(e, func(old *via) bool { return old.path == v.path && old.rd == v.rd }); known != nil {
		return
	}
	why := t.checkLimits(id, sg, v)
	if t.countRoutes(e) >= maxRoutes {
		why = drop.OriginLimit
	}
	if why != drop.None {
		t.starved = t.starved || why == drop.VPNLimit
		t.drop(sg, v, why)
		return
	}
	t.addOrigin(id, v, never)
	t.noteArrival(now, id, v)
	t.schedule(now, id)
	switch _, why := t.routeAsSA(sg, v); {
	case len(t.peers) == 0 || t.config.ObserveOnly || sg.Group.Is6():
	case why == drop.None:
		t.stats.ToMSDP++
	case why == drop.NoRP || why == drop.FilterToMSDP || why == drop.OwnRP:
		t.drop(sg, v, why)
	}
}

// WantsRoutes reports, once, that routes may have been turned away at a limit and that there is room now. BGP does not
// repeat itself, so the owner should then give all routes to SetRoutes again.
func (t *Table) WantsRoutes() bool {
	hasRoom := t.starved && t.sources < t.config.MaxSources
	wants := hasRoom || t.thinned
	t.starved = t.starved && !hasRoom
	t.thinned = false
	return wants
}
