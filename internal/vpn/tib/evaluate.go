package tib

import (
	"cmp"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/slab"
	"sagw/internal/timers"
	"sagw/internal/vpn/upstream"
)

// evaluate brings one flow's route, PIM Join and forwarding in line with the present state.
func (t *Table) evaluate(now time.Time, id slab.ID) {
	e := t.trees.At(id)
	sg, f := e.Key.SG, &e.Value
	before := t.beginDraft(f)

	f.staysAtSite = !t.around.Sources.MayCross(sg)
	t.followPruneDelay(now, f)
	f.isSender = t.around.Senders.Has(sg)
	t.followSource(now, id)
	f.followFeed(now)
	out := t.followReceivers(now, sg, f)
	f.hop = t.around.Upstream.Lookup(sg)
	t.moveFlow(id, originOf(&before.hop), originOf(&f.hop))
	t.noteDetour(id, &f.hop)
	isServed := len(f.receivers) > 0 || f.otherSitesAsk() || !f.pruneAt.IsZero()
	needed := isServed || len(f.received) > 0

	whyNoRoute := t.joinAcrossCore(now, id)
	t.joinAtSite(now, sg, &f.hop, isServed)
	if whyNoRoute == drop.AwaitingRoutes {
		out = nil // the inclusive tunnel may bring the flow already, for the gateway that still serves the site
	}
	t.forward(now, sg, f, out)

	t.byReason[f.reason]--
	f.reason = cmp.Or(whyNoRoute, t.whyNotCarried(sg, f), f.whyOtherSitesGetNothing())
	t.byReason[f.reason]++
	t.around.Router.ForwardingChanged(sg)
	startsToWait := f.reason != drop.None && f.reason != before.reason
	if needed && startsToWait && f.reason != drop.KernelRefused { // which is recorded with its cause
		t.drop(sg, f.reason)
	}

	nextTimer := f.nextTimer(now)
	t.endDraft(f, before)

	var changed bool
	if needed || f.sent.isSet() || f.isSender {
		t.setTimer(id, nextTimer)
		changed = f.sent != before.sent || f.reason != before.reason || f.hop.Route != before.hop.Route
	} else {
		t.remove(id)
		changed = before.hop != upstream.Hop{} // or nobody has been told of it
	}
	if changed {
		t.around.Changed(sg)
	}
}

// whyNotCarried says why a flow's packets would reach none of those who ask for it.
func (t *Table) whyNotCarried(sg mcast.SG, f *state) drop.Reason {
	health, hasReceivers := t.around.Health, len(f.receivers) > 0
	isServed := func(iface string) bool { return iface == "" || t.around.Router.HasLink(iface, sg) }
	switch {
	case !health.CarriesFamilyOf(sg.Group):
		return drop.NotForwarding
	case hasReceivers && f.hop.Remote && !t.around.Tunnels.HasTunnelFrom(sg, &f.hop):
		return drop.UnusableTunnel
	case health.CannotForward:
		return drop.NotForwarding
	case t.around.FIB.Refusal(sg) != nil:
		return drop.KernelRefused
	case hasReceivers && !f.otherSitesAsk() && !slices.ContainsFunc(f.receivers, isServed):
		return drop.ReceiverLinkDown
	case f.otherSitesAsk() && t.around.Tunnels.LacksLeaves(sg):
		return drop.NoLeaf
	}
	return drop.None
}

// followPruneDelay ends the delay once it has passed, or has no join to stand in for.
func (t *Table) followPruneDelay(now time.Time, f *state) {
	if timers.HasCome(f.pruneAt, now) && t.around.Restart.AwaitsReceivers(now) {
		f.pruneAt = now.Add(restartStep)
	}
	if len(f.received) > 0 || f.staysAtSite || timers.HasCome(f.pruneAt, now) {
		f.pruneAt = time.Time{}
	}
}

// awaitsRoutes is false for a join to another VPN of this gateway, which needs no BGP.
func (t *Table) awaitsRoutes(f *state) bool {
	return !f.sent.isSet() && t.around.Health.HoldsJoins && f.hop.PE != t.config.NextHop
}

// joinAcrossCore sets a flow's Source Tree Join, and says what holds the flow up.
func (t *Table) joinAcrossCore(now time.Time, id slab.ID) drop.Reason {
	e := t.trees.At(id)
	sg, f := e.Key.SG, &e.Value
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
	e := t.trees.At(id)
	sg, f := e.Key.SG, &e.Value
	isKnown := f.isSender || t.around.Sources.Active(sg)
	if !isKnown && f.isActive && f.inactiveAt.IsZero() {
		f.inactiveAt = now.Add(t.config.SourceDelay)
		t.lingering.Add(sg.Group, id)
	}
	if !isKnown && timers.HasCome(f.inactiveAt, now) && t.around.FIB.Kernel.HasAdopted {
		f.inactiveAt = now.Add(max(t.config.SourceDelay, restartStep)) // the peer that knows of it may have yet to come back
	}
	if isKnown || timers.HasCome(f.inactiveAt, now) {
		t.stopLingering(id)
		f.isActive = isKnown
	}
}

func (t *Table) stopLingering(id slab.ID) {
	e := t.trees.At(id)
	if e.Value.waits != nil && !e.Value.inactiveAt.IsZero() {
		e.Value.inactiveAt = time.Time{}
		t.lingering.Remove(e.Key.Group, id)
	}
}

// dampen returns the route to keep. One whose receivers have gone stays for a while, but only while it is still the
// right one: a route left at an old upstream PE would draw duplicates.
func (t *Table) dampen(now time.Time, f *state, wanted route) route {
	if len(f.receivers) > 0 {
		f.withdrawAt = time.Time{}
		return wanted
	}
	if f.withdrawAt.IsZero() {
		f.withdrawAt = now.Add(t.config.WithdrawDelay)
	}
	if !wanted.isSet() || wanted != f.sent {
		f.withdrawAt = time.Time{}
	} else if !timers.HasCome(f.withdrawAt, now) {
		return wanted
	}
	return route{}
}

// setRoute reports false if the change has to wait for the rate limit.
func (t *Table) setRoute(now time.Time, id slab.ID, wanted route) bool {
	e := t.trees.At(id)
	sg, f := e.Key.SG, &e.Value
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
