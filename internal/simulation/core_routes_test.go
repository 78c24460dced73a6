package simulation

import (
	"net/netip"
	"time"

	"sagw/internal/host"
)

// coreRecheck is how often a gateway looks its next hops up again.
const coreRecheck = 2 * time.Second

// addCoreRoute lets the other machines lose their route to a PE. Its BGP sessions and its own packets do not depend on that.
func (n *network) addCoreRoute(pe *node) {
	pe.isRouted = n.addFault(pe.name+" is routed in the core", func() { n.unrouted.set(pe.address, !pe.isRouted.holds) })
	pe.isRouted.settle = coreRecheck + quick
}

// reachesOf is a gateway.CoreNetwork.
func (m machine) reachesOf(addresses []netip.Addr) map[netip.Addr]host.Reach {
	reaches := make(map[netip.Addr]host.Reach, len(addresses))
	for _, addr := range addresses {
		switch {
		case addr == m.address:
			reaches[addr] = host.Own
		case m.network.unrouted.has(addr):
			reaches[addr] = host.Unrouted
		default:
			reaches[addr] = host.Routed
		}
	}
	return reaches
}
