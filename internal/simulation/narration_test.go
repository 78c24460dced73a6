package simulation

import (
	"fmt"
	"net/netip"
	"strings"

	"sagw/internal/fib"
	"sagw/internal/operator/api"
	"sagw/internal/operator/render"
	"sagw/internal/tunnel"
)

// narrateSites prints how the network is built, and its first state.
func (n *network) narrateSites() {
	n.log.Info("CORE", "shape", n.core, "dual_stack", n.isDualStack)
	for _, c := range n.conditions {
		if !c.holds {
			n.log.Info("START", "without", c.name)
		}
	}
	for c := range n.customers {
		edge := c.edge()
		n.log.Info("SITE", "vpn", c.vpn.name, "site", c.site, "rp", c.rp, "routers", len(c.chain), "registers", c.registers,
			"rewrites", fmt.Sprint(c.gateways[0].rewrites, c.gateways[1].rewrites), "hides_rp", c.hidesRP, "site_of_origin", c.hasSiteOfOrigin, "back_door", c.partner != nil, "repeats", edge.repeats,
			"meshed", edge.meshedWith, "believes_only_rps", edge.believesOnlyRPs, "one_rpf_peer", edge.hasOneRPFPeer)
		for _, a := range c.attachments {
			n.log.Info("GATEWAY", "name", a, "address", a.port.address, "originator_id", a.originatorID, "peer", a.peerSettings)
		}
	}
}

// narrateSource prints what each gateway knows of the source of a broken promise.
func (n *network) narrateSource(source netip.Addr) {
	if !*narrate || n.firstFailure() != "" {
		return
	}
	for a := range n.attachments {
		if a.node.show == nil || !a.configured.holds {
			continue
		}
		for s := range a.node.show.Sources(api.Filter{VPN: a.customer.vpn.name, Source: netip.PrefixFrom(source, source.BitLen())}) {
			for e := range a.node.show.Explain(s.VPN, s.Source, s.Group) {
				n.log.Info("EXPLAIN", "gateway", a)
				fmt.Print(render.Explanation(&e))
			}
		}
	}
}

// describeExtranet returns the state of the network at its first failure, with each kernel's entries.
func (n *network) describeExtranet() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%v, full mesh: %v, RT Constraint: %v\n", n.extranet.tunnel, n.core == fullMesh, !n.lacksRTConstraint)
	for _, v := range n.vrfs {
		fmt.Fprintf(&text, "%v at %v has %v, exports %v, imports %v, selective: %v\n",
			v, endpointsText(v.kernel.config.Own()), sourceIn(v.subnet), v.exports, v.importedTargets(), !v.inclusive.holds)
		for _, sg := range extranetFlows {
			f := v.kernel.flow(sg)
			if f.In.Kind == fib.Core {
				fmt.Fprintf(&text, "  takes %v from %v\n", sg, endpointsText(f.Feed.Inclusive, f.Feed.Selective))
			}
			if f.GoesTo(fib.Core) {
				fmt.Fprintf(&text, "  sends %v to %v\n", sg, endpointsText(v.kernel.copiesOf(f)...))
			}
		}
	}
	return text.String() + strings.Join(n.changes, "\n")
}

func endpointsText(endpoints ...tunnel.Endpoint) (texts []string) {
	for _, e := range endpoints {
		if e.Group.IsValid() {
			texts = append(texts, fmt.Sprint(e.Address, "/", e.Group))
		} else if e.Address.IsValid() {
			texts = append(texts, fmt.Sprint(e.Address, "/", e.Label))
		}
	}
	return texts
}
