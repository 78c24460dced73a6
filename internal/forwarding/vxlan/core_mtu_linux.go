package vxlan

import (
	"fmt"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
	"sagw/internal/tunnel"
)

const (
	// ipv6Overhead is the outer IPv6, UDP and VXLAN headers, and the inner Ethernet header.
	ipv6Overhead = 40 + 8 + 8 + 14
	// checkedEndpoints bounds the work. Most members are reached by the same interface.
	checkedEndpoints = 8
)

// checkCoreMTU says if full-size packets would be lost: over IPv6 the kernel drops an outer packet that is too long,
// where over IPv4 it fragments it.
func checkCoreMTU(k kernel.Kernel, config tunnel.Config, endpoints []tunnel.Endpoint) error {
	if config.Local.Is4() || len(endpoints) == 0 {
		return nil
	}
	core, err := k.DialNetlink(sockets.Instance{})
	if err != nil {
		return fmt.Errorf("reading the core's MTU: %w", err)
	}
	defer core.Close()
	for _, e := range endpoints[:min(len(endpoints), checkedEndpoints)] {
		mtu := mtuTowards(core, e)
		if mtu > 0 && mtu < config.MTU+ipv6Overhead {
			return fmt.Errorf("the core's MTU towards %v is %d, so packets of more than %d bytes are lost; raise it to %d, or lower vpn.forwarding.mtu",
				e.Address, mtu, mtu-ipv6Overhead, config.MTU+ipv6Overhead)
		}
	}
	return nil
}

// mtuTowards returns zero if there is no route.
func mtuTowards(core kernel.Netlink, e tunnel.Endpoint) int {
	routes, err := core.RouteGetWithOptions(e.Address.AsSlice(), nil)
	if err != nil || len(routes) == 0 {
		return 0
	}
	if routes[0].MTU > 0 {
		return routes[0].MTU
	}
	link, err := core.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return 0
	}
	return link.Attrs().MTU
}
