package simulation

import (
	"fmt"
	"slices"
	"testing/synctest"
	"time"

	"sagw/internal/mcast"
	"sagw/meshgroup"
)

// The bounds that docs/dev/testing.md states.
const (
	// quick is how long a new source or receiver may take to be served everywhere.
	quick = 8 * time.Second
	// recovery is how long that may take after a repair: a reconnection, and then a refresh.
	recovery = 100 * time.Second
	// failover is how long a site's other gateway may take to stand in for one that has lost its link or its tunnel,
	// besides the time that the routes spend on the wires.
	failover = 100 * time.Millisecond
	// moveTime is how long a source that has moved may take.
	moveTime = 5 * time.Second

	restartTime   = 120 * time.Second
	endOfRIBDelay = 150 * time.Second
	staleTime     = 360 * time.Second
	// routeAfterlife is how long a route may outlive a failure: the hold time, and then graceful restart.
	routeAfterlife = 90*time.Second + restartTime + staleTime

	flowsPerSite  = 3
	slowRouteRate = 1
)

// A tally counts the promises that were due and kept, by kind, to show that the checks are not empty.
type tally map[string]int

// A promise says that something is there without a break, from the time when its conditions have settled.
type promise struct {
	kind    string
	place   fmt.Stringer
	sg      mcast.SG
	span    span
	needs   []*condition
	excused []*condition // the running of those gateways whose graceful restart must not show here
}

func (n *network) expect(p promise) {
	due, ok := dueAt(p.needs)
	kind := labelFor(p.sg, p.kind)
	dueBefore, survivesRestart := dueDespiteRestart(p.needs, p.excused)
	if survivesRestart {
		due, ok, kind = dueBefore, true, kind+" across a restart"
	}
	if !ok || due.After(time.Now()) {
		return
	}
	if p.span.from.After(due) || !p.span.until.After(time.Now()) {
		n.narrateSource(p.sg.Source)
		n.fail("gap: %s: %v at %v was due at %s, but %s", kind, p.sg, p.place, n.clock(due), n.describe(p.span))
	}
	n.kept[kind]++
}

// expectGone checks that something has not been there since its conditions settled.
func (n *network) expectGone(p promise) {
	due, ok := dueAt(p.needs)
	if !ok || due.After(time.Now()) {
		return
	}
	kind := labelFor(p.sg, p.kind)
	if p.span.until.After(due) {
		n.narrateSource(p.sg.Source)
		n.fail("ghost: %s: %v at %v was to be gone at %s, but %s", kind, p.sg, p.place, n.clock(due), n.describe(p.span))
	}
	n.kept[kind]++
}

func (n *network) describe(s span) string {
	switch {
	case s.until.IsZero():
		return "never came"
	case s.until.After(time.Now()):
		return "is there since " + n.clock(s.from)
	}
	return "was there from " + n.clock(s.from) + " to " + n.clock(s.until)
}

// pass lets time go by, and checks every promise.
func (n *network) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
	for a := range n.attachments {
		n.checkSourcesArrive(a)
		n.checkRoutesArrive(a)
		n.checkSourcesGo(a)
		n.checkNoLeak(a)
		n.checkJoinsArrive(a)
		n.checkJoinsGo(a)
		n.checkHostsAreSpared(a)
		n.checkFirstPackets(a)
		n.checkSettingsApply(a)
		n.checkLearnedRP(a)
		n.checkRefusalsAreShown(a)
		n.checkRefusedSetupIsShown(a)
		n.checkRefusalsEnd(a)
		n.checkProbesAreShown(a)
		for _, l := range a.lans {
			n.expect(promise{kind: l.family.label("PIM neighbour"), place: a, span: l.neighbor.span(l.gateway), needs: a.speaksPIM()})
			n.checkSender(a, l.family)
			n.checkOthersAreSpared(a, l.family)
			n.checkDrawsNoTraffic(a, l)
			n.checkMoveIsSeamless(a, l.family)
		}
	}
	for _, v := range n.vrfs {
		n.locked(func() { n.checkExtranet(v) })
	}
}

// A corePath is one way through BGP.
type corePath struct {
	needs, excused []*condition
	delay          time.Duration // of its wires
}

// pathOver follows the BGP sessions along some speakers.
func pathOver(speakers ...*speaker) (path corePath) {
	speakers = slices.Compact(speakers)
	for i, s := range speakers[1:] {
		w := portTo(speakers[i].corePorts, s.address).wire
		path.needs = append(path.needs, w.conditions()...)
		path.delay += w.delay
	}
	for _, reflector := range speakers[1 : len(speakers)-1] {
		path.needs = append(path.needs, reflector.running)
		path.excused = append(path.excused, reflector.running)
	}
	return path
}

// corePaths returns the ways by which a route arrives. Any one of them is enough.
func (n *network) corePaths(from, to *speaker) (paths []corePath) {
	switch {
	case from == to: // between two of its VPNs; with a redundant gateway it announces nothing until some peer has sent its routes
		for _, p := range from.corePorts {
			paths = append(paths, corePath{needs: from.reaches(n.speakerAt(p.other().address))})
		}
		return paths
	case len(n.hubs) > 0:
		return []corePath{n.pathThroughHubs(from, to)}
	case len(n.reflectors) == 0:
		return []corePath{pathOver(from, to)}
	}
	for _, r := range n.reflectors {
		paths = append(paths, pathOver(from, &r.speaker, to))
	}
	return paths
}

// everyPath is what a withdrawal needs. A speaker that loses one copy of a route falls back to the next (RFC 4271
// section 9.1), so the route is gone only once the withdrawal has come every way, the long one round a ring too.
func (n *network) everyPath(from, to *speaker) (all corePath) {
	for _, path := range append(n.corePaths(from, to), n.detours(from, to)...) {
		all.needs = append(all.needs, path.needs...)
		for _, reflector := range path.excused { // what was withdrawn while it was away goes with its End-of-RIB
			all.needs = append(all.needs, reflector.settledAfter(endOfRIBDelay+quick))
		}
		all.delay = max(all.delay, path.delay)
	}
	return all
}

// hears is what a gateway needs to know a source of its own site.
func (a *attachment) hears(f *flow) []*condition {
	c := a.customer
	needs := slices.Concat(a.inPlace(), []*condition{f.sending}, a.takesGroup(f.Group, recovery))
	if c.registersIn(familyOf(f.Group)) {
		return append(needs, a.announces, a.takesRegisters, a.hasCarrier, a.lanIsIntact)
	}
	return slices.Concat(needs, c.chainIsWhole(), a.port.wire.conditions())
}

// announcesFlow is what a gateway needs to make a route of a source of its own site.
func (a *attachment) announcesFlow(f *flow) []*condition {
	needs := append(a.hears(f), a.announces, a.convertsToBGP, a.customer.exports)
	return append(needs, a.hasNoRival(f, slices.DeleteFunc(slices.Clone(needs), func(c *condition) bool { return c == f.sending }))...)
}

// waysTo returns each way in which a gateway can learn a source from another site.
func (n *network) waysTo(to *attachment, f *flow) (ways []corePath) {
	add := func(from *speaker, needs []*condition) {
		for _, path := range n.corePaths(from, &to.node.speaker) {
			path.needs = slices.Concat(path.needs, needs, []*condition{to.node.running, to.configured, to.customer.imports}, to.takesGroup(f.Group, quick))
			if from != &to.node.speaker {
				path.excused = append(path.excused, from.running)
			}
			ways = append(ways, path)
		}
	}
	if f.home == nil {
		add(&n.foreign.speaker, []*condition{f.sending})
		return ways
	}
	for _, from := range f.home.attachments {
		add(&from.node.speaker, from.announcesFlow(f))
	}
	return ways
}

func (a *attachment) visibleFlows(yield func(*flow) bool) {
	for _, v := range a.customer.vpn.imported {
		for _, f := range v.flows {
			if !yield(f) {
				return
			}
		}
	}
}

func (r *router) String() string { return fmt.Sprint(r.customer.vpn.name, " router ", r.address) }

func (n *network) checkSourcesArrive(a *attachment) {
	c := a.customer
	for f := range a.visibleFlows {
		atGateway := promise{kind: "source at a gateway", place: a, sg: f.SG, span: a.sources.span(f.SG)}
		if f.home == c {
			atGateway.needs = a.hears(f)
			n.expect(atGateway)
			continue
		}
		for _, way := range n.waysTo(a, f) {
			atGateway.needs, atGateway.excused = way.needs, way.excused
			n.expect(atGateway)
			if a.feedsRP(f) {
				rp := c.chain[0]
				n.expect(promise{"source at a C-RP", rp, f.SG, rp.knows.span(f.SG), slices.Concat(way.needs, a.reachesRP(), a.oldRouteHasGone(f)), way.excused})
			}
		}
	}
}

// vanishTime is the bound that docs/redundancy.md states: the cache times of the customer routers on the longest way
// from a source's RP to another site's, and sa_hold_time or register_hold_time at either end. Where a site hears
// echoes, the cache of the router that echoes and another sa_hold_time come on top.
func (n *network) vanishTime() time.Duration {
	var out, in, echo time.Duration
	for c := range n.customers {
		var chain, door time.Duration
		for _, r := range c.chain {
			chain += r.cacheTime
		}
		if c.partner != nil {
			door = c.partner.edge().cacheTime
		}
		out = max(out, chain-c.chain[0].cacheTime+door)
		in = max(in, chain+door)
		if len(c.attachments) > 1 || c.partner != nil {
			echo = max(echo, c.edge().cacheTime+meshgroup.DefaultHoldTime)
		}
	}
	return out + meshgroup.DefaultRegisterHoldTime + meshgroup.DefaultHoldTime + in + echo + quick
}

// calmFor holds once nothing has failed or been repaired for some time.
func (n *network) calmFor(d time.Duration) *condition {
	return n.undisturbed.settledAfter(d)
}

// stopped is what it takes for a source to be gone everywhere, and extra after that.
func (n *network) stopped(f *flow, extra time.Duration) []*condition {
	vanish := n.vanishTime() + extra
	needs := []*condition{f.sending.negated(vanish), n.calmFor(routeAfterlife + vanish)}
	if f.roamer != nil {
		needs = append(needs, f.elsewhere().sending.negated(vanish))
	}
	return needs
}

func (n *network) checkSourcesGo(a *attachment) {
	for f := range a.visibleFlows {
		needs := n.stopped(f, 0)
		n.expectGone(promise{kind: "stopped source at a gateway", place: a, sg: f.SG, span: a.sources.span(f.SG), needs: needs})
		if f.Group.Is6() {
			continue // the routers speak only MSDP
		}
		for _, r := range a.customer.chain {
			n.expectGone(promise{kind: "stopped source at a router", place: r, sg: f.SG, span: r.knows.span(f.SG), needs: needs})
		}
	}
}

// checkNoLeak looks for the sources of other VPNs. Where both use an address, checkSourcesGo finds the leak.
func (n *network) checkNoLeak(a *attachment) {
	visible := map[mcast.SG]bool{}
	for f := range a.visibleFlows {
		visible[f.SG] = true
	}
	for _, v := range n.vpns {
		for _, f := range v.flows {
			if !visible[f.SG] {
				n.expectGone(promise{kind: "source of another VPN", place: a, sg: f.SG, span: a.sources.span(f.SG)})
			}
		}
	}
}

// checkSettingsApply checks what a reload must do at once.
func (n *network) checkSettingsApply(a *attachment) {
	// The reload must have found the gateway able to reach the CE.
	ableSince, able := dueAt(append(a.inPlace(), a.announces, a.hasCarrier, a.lanIsIntact))
	for _, f := range a.customer.vpn.flows {
		if able && ableSince.Before(a.listsInterface.since) {
			needs := []*condition{a.listsInterface.negated(quick)}
			n.expectGone(promise{kind: "join on an interface taken out", place: a, sg: f.SG, span: a.lanOf(f.SG).joined.span(f.SG), needs: needs})
		}
	}
	for f := range a.visibleFlows {
		if isSecondGroup(f.Group) {
			needs := []*condition{a.usualSSMRange.negated(quick)}
			n.expectGone(promise{kind: "source in the SSM range", place: a, sg: f.SG, span: a.sources.span(f.SG), needs: needs})
		}
	}
	if a.customer.registersInAnyFamily() && a.node.show != nil && !a.takesRegisters.holds {
		n.checkNoRegisteredSource(a)
	}
}
