package gateway

import (
	"sagw/internal/forwarding"
	"sagw/internal/settings"
)

// guardTunnels has the kernel take the tunnel packets of some VPNs from the core alone.
func (g *Gateway) guardTunnels(vpns []*settings.VPN) {
	plan := forwarding.GuardPlan{RouterID: g.config.Load().BGP.RouterID}
	for _, v := range vpns {
		if v.Forwarding != nil && !v.Sources.ObserveOnly {
			plan.Tunnels = append(plan.Tunnels, v.Forwarding)
		}
		if v.Instance.Namespace == "" && v.PIM != nil { // a VRF can have a route into the core
			plan.CustomerLinks = append(plan.CustomerLinks, v.PIM.Interfaces...)
		}
	}
	plan.CustomerLinks = append(plan.CustomerLinks, customerLinks(vpns)...)
	g.options.System.Kernel.Guard(plan)
}
