package monitor

import (
	"errors"
	"net/netip"
	"slices"

	"sagw/internal/host"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Egress asks the kernel over which interfaces each peer is reached, in the process's own namespace. Unlike a lookup
// in Routes, that obeys the policy rules. The local addresses, by peer, may be invalid.
func Egress(localAddresses map[netip.Addr]netip.Addr) (indexes map[netip.Addr][]int, err error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	defer handle.Close()

	indexes = map[netip.Addr][]int{}
	for peer, local := range localAddresses {
		// The whole route has all equal-cost paths, but may name only a nexthop object. Both fail without a route.
		whole, _ := handle.RouteGetWithOptions(peer.AsSlice(), &netlink.RouteGetOptions{SrcAddr: local.AsSlice(), FIBMatch: true})
		chosen, _ := handle.RouteGetWithOptions(peer.AsSlice(), &netlink.RouteGetOptions{SrcAddr: local.AsSlice()})
		for _, route := range slices.Concat(whole, chosen) {
			indexes[peer] = append(indexes[peer], route.LinkIndex)
			for _, path := range route.MultiPath {
				indexes[peer] = append(indexes[peer], path.LinkIndex)
			}
		}
	}
	return indexes, nil
}

// Reaches asks the kernel how it reaches some addresses, in the process's own namespace. It leaves out those of which it
// learns nothing.
func Reaches(addresses []netip.Addr) map[netip.Addr]host.Reach {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil
	}
	defer handle.Close()

	// The kernel's answers for no route, and for routes of the types unreachable, prohibit and blackhole.
	refusals := []error{unix.ENETUNREACH, unix.EHOSTUNREACH, unix.EACCES, unix.EINVAL}
	reaches := map[netip.Addr]host.Reach{}
	for _, addr := range addresses {
		routes, err := handle.RouteGet(addr.AsSlice())
		switch {
		case slices.ContainsFunc(refusals, func(refusal error) bool { return errors.Is(err, refusal) }):
			reaches[addr] = host.Unrouted
		case err != nil || len(routes) == 0:
		case routes[0].Type == unix.RTN_LOCAL:
			reaches[addr] = host.Own
		default:
			reaches[addr] = host.Routed
		}
	}
	return reaches
}
