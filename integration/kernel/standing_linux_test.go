package kernel

import "sagw/integration/lab"

// standsForDR is true once a gateway has its routes, and the hosts on each link have had the time to answer it.
func standsForDR(g *lab.Gateway) bool {
	vpn := g.VPN()
	return !vpn.YieldsDR && len(vpn.YieldsDROn) == 0
}
