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
			plan.Add(v.Forwarding)
		}
		if v.Place.Namespace == "" && v.PIM != nil { // a VRF can have a route into the core
			for _, name := range v.PIM.Interfaces {
				plan.AddCustomerLink(name)
			}
		}
	}
	for _, name := range customerLinks(vpns) {
		plan.AddCustomerLink(name)
	}
	g.options.System.Kernel.Guard(plan)
}
