package simulation

import (
	"net/netip"
	"slices"

	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

// vrfsWith returns those whose host has an address.
func (n *network) vrfsWith(source netip.Addr) []*vrf {
	return slices.DeleteFunc(slices.Clone(n.vrfs), func(v *vrf) bool { return sourceIn(v.subnet) != source })
}

func (n *network) checkExtranet(v *vrf) {
	for _, sg := range extranetFlows {
		n.checkOnlyImportsArrive(v, sg)
		n.checkFlowArrives(v, sg)
		n.expectGone(promise{kind: "second copy", place: v, sg: sg, span: v.getsTwice.span(sg), needs: []*condition{n.always()}})
	}
}

// checkOnlyImportsArrive rests on no condition, and allows a reload no time.
func (n *network) checkOnlyImportsArrive(v *vrf, sg mcast.SG) {
	for _, root := range n.vrfsWith(sg.Source) {
		if root == v || v.mayReceive.has(root) {
			continue
		}
		got, allowed := v.getsFrom.span(stream{root, sg.Group}), v.mayReceive.span(root)
		if got.until.After(allowed.until) {
			n.fail("leak: %v from %v at %v %s, but the import %s", sg, root, v, n.describe(got), n.describe(allowed))
		}
		if v.gets.has(sg) && len(root.kernel.copiesOf(root.kernel.flow(sg))) > 0 {
			n.kept["flow beside another customer's with the same addresses"]++
		}
	}
}

func (n *network) checkFlowArrives(v *vrf, sg mcast.SG) {
	p := promise{kind: "flow of the own site", place: v, sg: sg, span: v.gets.span(sg)}
	p.needs = []*condition{v.receiverOf(sg).joined, v.node.running}
	p.excused = []*condition{v.node.running}
	if sg.Source == sourceIn(v.subnet) {
		p.span = v.getsFrom.span(stream{v, sg.Group})
		n.expect(p)
		return
	}

	var roots []*vrf
	for _, root := range n.vrfsWith(sg.Source) {
		for _, customer := range root.exports {
			p.needs = append(p.needs, v.importing[customer].unchanged())
		}
		if v.importsFrom(root) {
			roots = append(roots, root)
		}
	}
	if len(roots) == 0 {
		return
	}
	for _, root := range roots {
		path := n.corePaths(&root.node.speaker, &v.node.speaker)[0]
		p.needs = slices.Concat(p.needs, path.needs, v.keepsWayOfJoining(root))
		p.needs = append(p.needs, root.node.running, root.keepsNumber())
		p.excused = slices.Concat(p.excused, path.excused, []*condition{root.node.running})
		p.excused = slices.DeleteFunc(p.excused, root.node.askedForLeavesDuring(root.inclusive))
		if len(roots) > 1 { // the gateway may choose any, and another after a restart or under a new RD
			p.needs = slices.Concat(p.needs, []*condition{root.usualRD.unchanged()}, v.hasHeard(root))
			p.excused = nil
		}
	}
	if restart := v.node.running.excuse; restart != nil && v.kernel.droppedFeedsAt.After(restart.began) {
		p.excused = nil
	}
	p.kind = v.kindOfFlow(roots, sg)
	n.expect(p)
}

// hasHeard allows for a VRF that is avoided until its first probe has come. One that does not import us cannot send that early.
func (v *vrf) hasHeard(root *vrf) (needs []*condition) {
	probing := v.node.network.probing
	if probing == noProbes {
		return nil
	}
	for _, customer := range root.exports {
		needs = append(needs, v.importing[customer].unchanged().settledAfter(probing.interval()+quick))
	}
	return needs
}

// keepsNumber allows for the stale prefix that a restarting reflector leaves at the receiver, which draws its join to the
// VRF's former number until End-of-RIB (docs/redundancy.md).
func (v *vrf) keepsNumber() *condition {
	kept := v.usualNumber.unchanged()
	wasRestarting := func(reflector *node) bool {
		return kept.since.After(reflector.lastStop) && kept.since.Before(reflector.lastStop.Add(restartShadow))
	}
	if slices.ContainsFunc(v.node.network.reflectors, wasRestarting) {
		kept.settle = restartShadow
	}
	return kept
}

func (v *vrf) receiverOf(sg mcast.SG) *receiver {
	wants := func(r *receiver) bool { return r.SG == sg || r.SG == mcast.SG{Group: sg.Group} }
	return v.receivers[slices.IndexFunc(v.receivers, wants)]
}

// keepsWayOfJoining is what it takes for a VRF not to change between its I-PMSI route and a Leaf route for a root's
// tunnel. That depends on the intranets that it shares with the root and, with MPLS, with the root's whole gateway.
func (v *vrf) keepsWayOfJoining(root *vrf) (needs []*condition) {
	kind := v.node.network.extranet.tunnel
	for _, other := range root.node.vrfs {
		matters := kind == tunnel.MPLSUDP || kind == tunnel.VXLAN && other == root
		for _, customer := range v.exports {
			if matters && slices.Contains(other.exports, customer) {
				needs = append(needs, v.importing[customer].unchanged(), other.importing[customer].unchanged())
			}
		}
	}
	return needs
}

func (v *vrf) kindOfFlow(roots []*vrf, sg mcast.SG) string {
	root := roots[0]
	switch {
	case len(roots) > 1:
		return "flow that several imported VRFs have"
	case sg.Group == firstGroup:
		return "imported any-source flow"
	case root.node == v.node:
		return "flow from the same gateway"
	case root.importsFrom(v):
		return "flow by a mutual import"
	}
	return "flow by a one-way import"
}
