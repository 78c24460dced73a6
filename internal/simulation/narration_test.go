package simulation

import (
	"fmt"
	"net/netip"

	"sagw/internal/operator/api"
	"sagw/internal/operator/render"
)

// narrateSites prints how the network is built, and its first state.
func (n *network) narrateSites() {
	n.log.Info("CORE", "shape", n.core)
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
		for s := range a.node.show.Sources(api.Filter{VPN: a.customer.vpn.name, Source: netip.PrefixFrom(source, 32)}) {
			for e := range a.node.show.Explain(s.VPN, s.Source, s.Group) {
				n.log.Info("EXPLAIN", "gateway", a)
				fmt.Print(render.Explanation(&e))
			}
		}
	}
}
