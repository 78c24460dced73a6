package upstream

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/host"
	"sagw/internal/mcast"
)

// Reach says what is known of the way to a local prefix.
type Reach uint8

// What can be known.
const (
	Reachable  Reach = iota
	LinkDown         // its link cannot be used, or it has no way while some link cannot
	NoWay            // nothing says by which interface it is reached
	NoNeighbor       // only a Hello from its next hop could say that, and none has come
)

// ReachOf says whether some part of one of Config.Local can be reached.
func (t *Table) ReachOf(local host.Route) Reach {
	iface, isGuess := local.Interface, false
	if iface == "" && local.NextHop.IsValid() {
		iface = t.interfaceTo(local.NextHop, false)
		isGuess = len(t.kernelWays(local.NextHop, false)) == 0
	}
	link, isUsable := t.links[iface]
	if isUsable && isGuess { // it is merely the only interface
		_, isNeighbor := t.neighbors.NeighborFor(iface, mcast.SG{Group: local.Prefix.Addr()}, local.NextHop)
		if !isNeighbor && !isOnLink(&link, local.NextHop) {
			return NoNeighbor
		}
	}
	followsKernel := iface == "" && !local.NextHop.IsValid()
	switch {
	case isUsable, followsKernel && t.kernelLeadsInto(local.Prefix):
		return Reachable
	case slices.Contains(t.config.Interfaces, iface), t.lacksALink():
		return LinkDown
	}
	return NoWay
}

// lacksALink may explain any missing way, since the kernel deletes the routes of a link that is down.
func (t *Table) lacksALink() bool { return len(t.links) < len(t.config.Interfaces) }

func (t *Table) kernelLeadsInto(prefix netip.Prefix) bool {
	if !t.config.KernelRoutes {
		return false
	}
	for route := range t.kernel.Within(prefix) {
		_, isUsable := t.links[route.Interface]
		if isUsable {
			return true
		}
	}
	return false
}

// Unreachable returns those of Config.Local to which there is no way. Where a router does the forwarding, this host need
// not have a route.
func (t *Table) Unreachable(needsRoute bool) (prefixes []netip.Prefix) {
	for _, local := range t.config.Local {
		reach := t.ReachOf(local)
		if reach == LinkDown || reach != Reachable && needsRoute {
			prefixes = append(prefixes, local.Prefix)
		}
	}
	return prefixes
}

// LacksNeighbor reports whether one of Config.Local lies behind a next hop that is no PIM neighbour, so that its sources cannot
// be joined. It looks only at the families that are carried.
func (t *Table) LacksNeighbor(isCarried func(netip.Addr) bool) bool {
	return slices.ContainsFunc(t.config.Local, func(local host.Route) bool {
		if !local.NextHop.IsValid() || !isCarried(local.Prefix.Addr()) {
			return false
		}
		iface := cmp.Or(local.Interface, t.interfaceTo(local.NextHop, false))
		_, isUsable := t.links[iface]
		_, isNeighbor := t.neighbors.NeighborFor(iface, mcast.SG{Group: local.Prefix.Addr()}, local.NextHop)
		return isUsable && !isNeighbor
	})
}
