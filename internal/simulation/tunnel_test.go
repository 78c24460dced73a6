package simulation

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

var tunnelKinds = []tunnel.Kind{tunnel.VXLAN, tunnel.MPLSUDP, tunnel.PIMSSM}

// A branch is a flow on its way to one PE or, with a group, on one tree.
type branch struct {
	mcast.SG
	to netip.Addr
}

// An endpoint is a PE on the inclusive tunnel of one family.
type endpoint struct {
	family family
	pe     netip.Addr
}

func endpointsOf(members tunnel.Members) (all []endpoint) {
	for _, e := range members.IPv4 {
		all = append(all, endpoint{ipv4, e.Address})
	}
	for _, e := range members.IPv6 {
		all = append(all, endpoint{ipv6, e.Address})
	}
	return all
}

func tunnelConfig(kind tunnel.Kind, number int, isSelective bool) string {
	config := fmt.Sprintf("forwarding.tunnel = '%v'\nforwarding.selective = %v\n", kind, isSelective)
	switch kind {
	case tunnel.PIMSSM:
		return config + fmt.Sprintf("forwarding.group = '232.9.0.%d'\nforwarding.selective_groups = '232.9.%[1]d.0/30'\nforwarding.core_interface = 'core'", number)
	case tunnel.MPLSUDP:
		return config + fmt.Sprint("forwarding.label = ", 100+number)
	default:
		return config + fmt.Sprint("forwarding.vni = ", number)
	}
}

func (n *network) nodeAddresses() (addrs []netip.Addr) {
	for _, node := range n.nodes {
		addrs = append(addrs, node.address)
	}
	return addrs
}

// applyBranches records which PEs a flow is sent to, or on which selective tree it is sent or taken.
func (p *plane) applyBranches(sg mcast.SG, f fib.Entry) {
	var wanted []netip.Addr
	if tree := f.Feed.Expected().Group; tree.IsValid() {
		wanted = append(wanted, tree)
	}
	for _, port := range f.Out {
		e := port.Endpoint()
		switch {
		case e.Group.IsValid():
			wanted = append(wanted, e.Group)
		case port.Kind != fib.Core:
		case e.Address.IsValid():
			wanted = append(wanted, e.Address)
		default:
			wanted = append(wanted, p.pes...)
		}
	}
	for _, b := range p.branches.keys() {
		if b.SG == sg && !p.hasAdopted && !slices.Contains(wanted, b.to) {
			p.branches.set(b, false)
		}
	}
	for _, to := range wanted {
		p.branches.set(branch{sg, to}, true)
	}
}

// timeForLeaves is what a selective tunnel adds to a flow's start: a way through BGP to the leaves, and back.
func (a *attachment) timeForLeaves() time.Duration { return either(a.inclusive.holds, 0, time.Second) }

// askedForLeavesDuring reports whether a gateway has turned selective tunnels on while another speaker was restarting. No
// gateway could do better: reflectors pass on one join for all PEs, so a leaf that cannot answer looks just like a PE that
// does not want the flow (docs/forwarding.md).
func (n *node) askedForLeavesDuring(inclusive *condition) func(running *condition) bool {
	return func(running *condition) bool {
		isRestart := running != n.running && running.excuse != nil
		return isRestart && inclusive.since.Add(quick).After(running.excuse.began)
	}
}

// checkBranch checks that a flow is sent to a PE that needs it, whichever tunnel it is on and however often that changes.
func (n *network) checkBranch(from, to *attachment, sg mcast.SG, needs, excused []*condition) {
	if from.customer.vpn.tunnel.Replicates() {
		n.expect(promise{"copy for a leaf", from, sg, from.plane.branches.span(branch{sg, to.node.address}), needs, excused})
		return
	}
	for _, b := range from.plane.branches.keys() {
		if b.SG == sg && b.to.IsMulticast() {
			isSelective := append(slices.Clone(needs), from.inclusive.negated(quick))
			n.expect(promise{kind: "selective tree at a leaf", place: to, sg: sg, span: to.plane.branches.span(b), needs: isSelective})
		}
	}
}

// checkOthersAreSpared checks that a selective flow is not sent to a site without a receiver for it.
func (n *network) checkOthersAreSpared(from *attachment, f family) {
	home := from.customer
	if !home.vpn.tunnel.Replicates() {
		return
	}
	sg := home.ssmFlow(f)
	needs := []*condition{from.inclusive.negated(2 * quick), n.calmFor(2 * routeAfterlife)}
	wantsIt := func(c *customer) bool {
		return slices.ContainsFunc(c.receivers, func(r *receiver) bool { return r.SG == sg })
	}
	for a := range n.attachments {
		if wantsIt(a.customer) { // a gateway that joins without forwarding is no leaf, and the flow then takes the inclusive tunnel
			needs = append(needs, a.forwards)
		}
	}
	for _, c := range home.vpn.customers {
		if c == home || wantsIt(c) || !from.plane.toCore.has(sg) {
			continue
		}
		for _, to := range c.attachments {
			copies := from.plane.branches.span(branch{sg, to.node.address})
			n.expectGone(promise{kind: "copy for a site without receivers", place: to, sg: sg, span: copies, needs: needs})
		}
	}
}
