package simulation

import (
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
)

// This file checks that joins avoid a gateway that BGP has nothing against, and that the gateways say why.

// isFit is what a gateway needs, besides its routes, for other sites not to prefer another PE that has its prefix.
func (a *attachment) isFit() []*condition {
	probing := a.node.network.probing
	if probing == noProbes {
		return []*condition{a.node.isRouted}
	}
	// The flows may leave until the last retry, and the distrust counts from then.
	hasRefused := a.kernelTakesFlows.since.After(a.node.network.began)
	isTrusted := a.kernelTakesFlows.settledAfter(either(hasRefused, slowestRetry+distrustTime+quick, 0))
	return []*condition{a.node.isRouted, isTrusted, a.tunnelDelivers.settledAfter(probing.interval() + quick)}
}

// mayHaveForeignRival is true where the foreign PE may announce the site's prefix. It sends no probes and has no inclusive
// tunnel, so nothing is ever known against it (RFC 9026 section 3).
func (c *customer) mayHaveForeignRival() bool {
	return c.vpn.mayBeCrowded && c == c.vpn.customers[c.vpn.foreignTarget]
}

// expectsAllProbes is what a gateway needs to get the probes of the members at which it has joined nothing. With MPLS it
// takes nothing under its own label from the PEs of an intranet that it has just left. To stop forwarding is to leave.
func (a *attachment) expectsAllProbes() (needs []*condition) {
	const formerPETime = 10 * time.Minute
	c := a.customer
	for _, setting := range []*condition{c.imports, c.exports, a.forwards} {
		if c.vpn.tunnel.LabelNamesRoot() && setting.since.After(c.network.began) {
			needs = append(needs, setting.settledAfter(formerPETime+c.network.probing.interval()))
		}
	}
	return needs
}

// isMissed is what it takes for the other gateways to have found that a gateway's probes are lost, and extra after that.
func (a *attachment) isMissed(extra time.Duration) []*condition {
	detection := a.node.network.probing.detectionTime()
	// Its last probe before a restart asks them to wait for restart_time.
	return append(a.carriesTraffic(), a.tunnelDelivers.negated(detection+extra), a.node.running.settledAfter(restartTime+extra))
}

// checkDetours follows a flow to the second gateway at its home while the first one announces the prefix, but is not fit.
func (n *network) checkDetours(to, standby, usual *attachment, sg mcast.SG, needs []*condition, bound time.Duration) {
	expect := func(cause string, unfit ...*condition) {
		needs := slices.Concat(needs, standby.isFit(), unfit)
		n.expect(promise{kind: "join after " + cause, place: standby, sg: sg, span: standby.lanOf(sg).joined.span(sg), needs: needs})
		n.expect(promise{kind: "flow after " + cause, place: standby, sg: sg, span: standby.plane.toCore.span(sg), needs: needs})
	}
	unrouted := usual.node.isRouted.negated(coreRecheck + bound)
	expect("the loss of a next hop", unrouted)
	n.checkAvoidanceIsShown(to, usual, sg, "no_route", slices.Concat(needs, standby.isFit(), usual.carriesTraffic(), []*condition{unrouted, usual.tunnelDelivers}))
	if n.probing == noProbes {
		return
	}
	expect("the loss of probes", usual.isMissed(bound)...)
	n.checkAvoidanceIsShown(to, usual, sg, drop.TunnelDown.String(), slices.Concat(needs, standby.isFit(), usual.isMissed(bound)))
	expect("a refusal", usual.keptRefusing(sg, bound), usual.tunnelDelivers)
}

// checkReturn counts apart the flows of a gateway that was unfit, so that the others cannot stand in for them.
func (n *network) checkReturn(from *attachment, sg mcast.SG, needs []*condition) {
	if slices.ContainsFunc(from.isFit(), func(c *condition) bool { return c.since.After(n.began) }) {
		n.expect(promise{kind: "flow back at the usual gateway", place: from, sg: sg, span: from.plane.toCore.span(sg), needs: needs})
	}
}

func (a *attachment) shownVPN() api.VPN {
	return slices.Collect(a.node.show.VPNs(api.Filter{VPN: a.customer.vpn.name}))[0]
}

// shownJoin is zero if the gateway has none for the flow.
func (a *attachment) shownJoin(sg mcast.SG) api.Join {
	for j := range a.node.show.Joins(api.Filter{VPN: a.customer.vpn.name}) {
		if j.Source == sg.Source && j.Group == sg.Group {
			return j
		}
	}
	return api.Join{}
}

func (n *network) checkAvoidanceIsShown(to, avoided *attachment, sg mcast.SG, why string, needs []*condition) {
	if !isDue(needs) {
		return
	}
	want := api.AvoidedPE{PE: avoided.node.address, Why: why}
	if shown := to.shownJoin(sg).Avoids; shown == nil || *shown != want {
		n.fail("lie: %v shows %v as avoiding %+v, and not %+v", to, sg, shown, want)
	}
	n.kept["PE shown as avoided for "+why]++
}

// checkDeadTunnelIsShown is for a flow that has no other gateway to go to.
func (n *network) checkDeadTunnelIsShown(to, from *attachment, sg mcast.SG, needs []*condition) {
	if n.probing == noProbes || from.tunnelDelivers.holds || !isDue(slices.Concat(needs, from.isMissed(0))) {
		return
	}
	if j := to.shownJoin(sg); j.Reason.Name != drop.TunnelDown.String() {
		n.fail("lie: %v shows %v as %s with reason %q, but the tunnel from %v drops it", to, sg, j.State, j.Reason.Name, from)
	}
	n.kept["flow shown as tunnel_down"]++
}

// checkProbesAreShown compares what a gateway says of each other member of its VPN with that one's tunnel.
func (n *network) checkProbesAreShown(to *attachment) {
	if n.probing == noProbes || !isDue(slices.Concat(to.carriesTraffic(), to.expectsAllProbes())) {
		return
	}
	members := to.shownVPN().Members
	for from := range n.attachments {
		if from == to || from.customer.vpn != to.customer.vpn {
			continue
		}
		want, needs := []string{"down"}, from.isMissed(0)
		if from.tunnelDelivers.holds {
			want, needs = []string{"up", "impaired"}, append(from.carriesTraffic(), from.tunnelDelivers.settledAfter(n.probing.interval()))
		}
		// A new RD makes it a new member, once its route has come.
		needs = append(needs, from.usualRD.unchanged().settledAfter(n.probing.detectionTime()+quick))
		isWhole := func(path corePath) bool { return isDue(slices.Concat(needs, path.needs)) }
		if !slices.ContainsFunc(n.corePaths(&from.node.speaker, &to.node.speaker), isWhole) {
			continue
		}
		if !slices.ContainsFunc(members, func(m api.Member) bool { return m.RD == from.rd() && slices.Contains(want, m.Probes) }) {
			n.fail("lie: %v does not show the probes of %v as %s: %+v", to, from, want[0], members)
		}
		n.kept["probes shown as "+want[0]]++
	}
}
