package gateway

import (
	"sagw/internal/config"
	"sagw/internal/host/forwarding"
	"sagw/internal/host/sockets"
)

// guardTunnels has the kernel take the tunnel packets of some VPNs from the core alone.
func (g *Gateway) guardTunnels(vpns []*config.VPN) {
	plan := forwarding.GuardPlan{RouterID: g.config.Load().BGP.RouterID}
	for _, v := range vpns {
		if v.Forwarding != nil && !v.Sources.ObserveOnly {
			plan.Add(v.Forwarding)
		}
		if v.Place != (sockets.Place{}) || v.PIM == nil {
			continue
		}
		for _, name := range v.PIM.Interfaces {
			plan.AddCustomerLink(name)
		}
		if v.Forwarding != nil && v.Forwarding.Device != "" {
			plan.AddCustomerLink(v.Forwarding.Device)
		}
	}
	g.options.System.Kernel.Guard(plan)
}
