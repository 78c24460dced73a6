package simulation

import (
	"sagw/internal/mcast"
	"slices"
)

// carriesTraffic is what a gateway needs to join, or to be joined.
func (a *attachment) carriesTraffic() []*condition {
	return append(a.carriesTrafficIfKernelDoes(), a.kernelTakesFlows)
}

func (a *attachment) carriesTrafficIfKernelDoes() []*condition {
	return append(a.speaksPIM(), a.forwards, a.tunnelWorks, a.kernelTakesSetup, a.customer.imports, a.customer.exports)
}

func (n *network) checkJoinsArrive(a *attachment) {
	c := a.customer
	for _, r := range c.receivers {
		if !r.joined.holds {
			continue
		}
		for _, home := range c.vpn.customers {
			if home != c && r.SG == home.ssmFlow(familyOf(r.Group)) {
				n.checkJoin(a, r, home, r.SG, corePath{needs: []*condition{r.joined}})
			}
		}
		for _, f := range c.vpn.flows {
			isRemote := f.home != nil && f.home != c && f.roamer == nil
			isWanted := !r.Source.IsValid() && f.Group == r.Group && !r.excludes(f.Source)
			if !isRemote || !isWanted {
				continue
			}
			for _, way := range n.waysTo(a, f) {
				way.needs = slices.Concat(way.needs, []*condition{r.joined}, a.takesGroup(f.Group, queryCycle))
				n.checkJoin(a, r, f.home, f.SG, way)
			}
		}
	}
}

// checkJoin follows a flow that a gateway has cause to join from the CE at its home to the receiver's link.
func (n *network) checkJoin(to *attachment, r *receiver, home *customer, sg mcast.SG, cause corePath) {
	// The gateway with the highest address is joined, and the other only once that one's routes must be gone.
	var othersAreGone []*condition
	for _, from := range slices.Backward(home.attachments) {
		for _, path := range n.corePaths(&from.node.speaker, &to.node.speaker) {
			needs := slices.Concat(cause.needs, path.needs, othersAreGone, from.carriesTraffic(), to.carriesTraffic())
			if hasRival := from != home.attachments[0] || home.mayHaveForeignRival(); hasRival {
				needs = append(needs, from.isFit()...)
				n.checkReturn(from, sg, needs)
			} else {
				n.checkDeadTunnelIsShown(to, from, sg, needs)
			}
			excused := slices.Concat(cause.excused, path.excused, []*condition{from.node.running, to.node.running})
			excused = slices.DeleteFunc(excused, from.node.askedForLeavesDuring(from.inclusive))
			// The CE's hold time may be shorter than the restart of its own gateway.
			elsewhere := slices.DeleteFunc(slices.Clone(excused), func(c *condition) bool { return c == from.node.running })
			n.expect(promise{"join at the source's CE", from, sg, from.lanOf(sg).joined.span(sg), needs, elsewhere})
			n.expect(promise{"flow into the core", from, sg, from.plane.toCore.span(sg), needs, excused})
			n.expect(promise{"tunnel endpoint", from, sg, from.plane.endpoints.span(endpoint{familyOf(sg.Group), to.node.address}), needs, excused})
			n.checkBranch(from, to, sg, needs, excused)
			kind, delivered := r.delivery(to, sg)
			n.expect(promise{kind, to, sg, delivered, needs, excused})
		}
		othersAreGone = append(othersAreGone, from.node.running.negated(2*routeAfterlife))
	}
	if len(home.attachments) > 1 {
		n.checkFailover(to, home, sg, cause)
	}
}

// checkFailover follows a flow to the second gateway at its home when the first one loses its site link or its tunnel.
func (n *network) checkFailover(to *attachment, home *customer, sg mcast.SG, cause corePath) {
	standby, failed := home.attachments[0], home.attachments[1]
	withdrawal := n.everyPath(&failed.node.speaker, &to.node.speaker)
	join := n.everyPath(&to.node.speaker, &standby.node.speaker)
	bound := failover + withdrawal.delay + join.delay
	if mayHaveBeenSelective := !standby.inclusive.holds || standby.inclusive.since.After(n.began); mayHaveBeenSelective {
		bound += 2 * join.delay // for the S-PMSI route, and the Leaf route that answers it
	}

	needs := slices.Concat(cause.needs, withdrawal.needs, join.needs, standby.carriesTraffic(), to.carriesTraffic())
	n.checkDetours(to, standby, failed, sg, needs, bound)
	if home.mayHaveForeignRival() {
		needs = append(needs, standby.isFit()...)
	}
	for _, lost := range []*condition{failed.hasCarrier, failed.listsInterface, failed.tunnelWorks} {
		if lost.holds {
			continue
		}
		needs := append(slices.Clone(needs), failed.node.running, lost.negated(bound))
		n.expect(promise{kind: "join after a failover", place: standby, sg: sg, span: standby.lanOf(sg).joined.span(sg), needs: needs})
		n.expect(promise{kind: "flow after a failover", place: standby, sg: sg, span: standby.plane.toCore.span(sg), needs: needs})
	}
}

// checkDrawsNoTraffic checks that a gateway whose tunnel is broken gives up being the DR.
func (n *network) checkDrawsNoTraffic(a *attachment, l *lan) {
	needs := append(a.speaksPIM(), a.forwards, a.tunnelWorks.negated(failover))
	n.expect(promise{kind: l.family.label("Hello that yields the DR"), place: a, span: l.yields.span(l.gateway), needs: needs})
}

// checkJoinsGo checks that a site stops sending what nobody wants, and any group's source that has stopped.
func (n *network) checkJoinsGo(a *attachment) {
	c := a.customer
	for _, f := range n.families() {
		n.checkJoinGoes(a, c.ssmFlow(f), n.unwanted(c, c.ssmFlow(f)))
	}
	for _, f := range c.vpn.flows {
		if f.home == c && (f.roamer == nil || f == f.roamer.flows[0]) {
			n.checkJoinGoes(a, f.SG, n.unwanted(c, mcast.SG{Group: f.Group}))
			n.checkJoinGoes(a, f.SG, n.stopped(f, 2*quick))
		}
	}
}

func (n *network) checkJoinGoes(a *attachment, sg mcast.SG, needs []*condition) {
	n.expectGone(promise{kind: "unwanted join", place: a, sg: sg, span: a.lanOf(sg).joined.span(sg), needs: needs})
	n.expectGone(promise{kind: "unwanted flow", place: a, sg: sg, span: a.plane.toCore.span(sg), needs: needs})
}

// unwanted is what it takes for no join to be left for a source, or for a group if the source is invalid.
func (n *network) unwanted(home *customer, sg mcast.SG) []*condition {
	needs := []*condition{n.calmFor(2 * routeAfterlife)}
	for c := range n.customers {
		if !slices.Contains(c.vpn.imported, home.vpn) {
			continue
		}
		for _, r := range c.receivers {
			if r.SG == sg {
				needs = append(needs, r.joined.negated(quick))
			}
		}
	}
	return needs
}
