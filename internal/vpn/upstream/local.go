package upstream

import (
	"maps"
	"net/netip"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/host"
	"sagw/internal/mcast"
)

// A NeighborFinder returns the PIM neighbour at which a flow can be joined along a route, if there is one.
type NeighborFinder func(way host.Route, sg mcast.SG) (netip.Addr, bool)

// A way is a route on the site's side. Its interface is empty if nothing says which it is.
type way struct {
	host.Route
	isStated bool // the config names its interface, so it is directly connected unless it names a next hop too
}

// SetHost replaces what is known of the VPN's namespace or VRF. The links are those of Config.Interfaces that can be used.
// It returns the prefixes within which lookups may have changed, or reports that any may have.
func (t *Table) SetHost(routes *host.Routes, links map[string]host.Link) (within []netip.Prefix, anywhere bool) {
	oldRoutes, oldLinks := t.kernel, t.links
	t.kernel, t.links = routes, links

	sameLink := func(a, b host.Link) bool { return slices.Equal(a.Subnets, b.Subnets) }
	if !maps.EqualFunc(oldLinks, links, sameLink) {
		return nil, true
	}
	if !t.config.KernelRoutes {
		return nil, false
	}
	changed, isKnown := routes.ChangedSince(oldRoutes)
	return append(changed, t.staticRoutesVia(changed)...), !isKnown
}

// staticRoutesVia returns the prefixes of Config.Local whose next hops lie in some prefixes.
func (t *Table) staticRoutesVia(prefixes []netip.Prefix) (local []netip.Prefix) {
	for _, route := range t.config.Local {
		hasNextHop := func(p netip.Prefix) bool { return p.Contains(route.NextHop) }
		if slices.ContainsFunc(prefixes, hasNextHop) {
			local = append(local, route.Prefix)
		}
	}
	return local
}

// kernelWays returns the next hops of the kernel's route to addr. They count only if they leave by an interface to a CE,
// unless anyInterface is set.
func (t *Table) kernelWays(addr netip.Addr, anyInterface bool) (ways []way) {
	if !t.config.KernelRoutes {
		return nil
	}
	for _, route := range t.kernel.Paths(addr) {
		if anyInterface || slices.Contains(t.config.Interfaces, route.Interface) {
			ways = append(ways, way{Route: route})
		}
	}
	return ways
}

// localWays returns the equally good ways to addr on the site's side, if it is there.
func (t *Table) localWays(addr netip.Addr, anyInterface bool) []way {
	ways := t.kernelWays(addr, anyInterface)
	static, isStatic := t.static.Lookup(addr)
	kernelIsLonger := len(ways) > 0 && ways[0].Prefix.Bits() > static.Prefix.Bits()
	switch {
	case !isStatic || kernelIsLonger:
		return ways
	case static.Interface != "":
		return []way{{static, true}}
	case static.NextHop.IsValid():
		static.Interface = t.interfaceTo(static.NextHop, anyInterface)
		return []way{{Route: static}}
	case len(ways) == 0:
		return []way{{Route: static}}
	}
	for i := range ways {
		ways[i].Prefix = static.Prefix
	}
	return ways
}

func (t *Table) interfaceTo(nextHop netip.Addr, anyInterface bool) string {
	connected := t.kernelWays(nextHop, anyInterface)
	switch {
	case len(connected) > 0:
		return connected[0].Interface
	case len(t.config.Interfaces) == 1:
		return t.config.Interfaces[0]
	}
	return ""
}

// localHop takes the first way along which the flow can be joined or, failing that, the one that lacks least.
func (t *Table) localHop(sg mcast.SG, ways []way, findNeighbor NeighborFinder) Hop {
	hop := Hop{Local: true, Route: ways[0].Route, Reason: drop.SourceUnreachable}
	for _, w := range ways {
		link, isUsable := t.links[w.Interface]
		if !isUsable {
			continue
		}
		if w.isDirectlyConnected(sg.Source, &link) {
			w.NextHop = netip.Addr{}
			return Hop{Local: true, Route: w.Route}
		}
		neighbor, found := findNeighbor(w.Route, sg)
		if found {
			w.NextHop = neighbor
			return Hop{Local: true, Route: w.Route}
		}
		if hop.Reason == drop.SourceUnreachable {
			hop.Route, hop.Reason = w.Route, drop.NoPIMNeighbor
		}
	}
	return hop
}

// isDirectlyConnected is false for a kernel route that only names an interface: a router is at its other end.
func (w *way) isDirectlyConnected(source netip.Addr, link *host.Link) bool {
	return !w.NextHop.IsValid() && (w.isStated || isOnLink(link, source))
}

func isOnLink(link *host.Link, addr netip.Addr) bool {
	return slices.ContainsFunc(link.Subnets, func(subnet netip.Prefix) bool { return subnet.Contains(addr) })
}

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
func (t *Table) ReachOf(local host.Route, findNeighbor NeighborFinder) Reach {
	iface, isGuess := local.Interface, false
	if iface == "" && local.NextHop.IsValid() {
		iface = t.interfaceTo(local.NextHop, false)
		isGuess = len(t.kernelWays(local.NextHop, false)) == 0
	}
	link, isUsable := t.links[iface]
	if isUsable && isGuess { // it is merely the only interface
		_, isNeighbor := findNeighbor(host.Route{Interface: iface, NextHop: local.NextHop}, mcast.SG{Group: local.Prefix.Addr()})
		if !isNeighbor && !isOnLink(&link, local.NextHop) {
			return NoNeighbor
		}
	}
	followsKernel := iface == "" && !local.NextHop.IsValid()
	mayHaveGoneWithALink := len(t.links) < len(t.config.Interfaces) // the kernel deletes the routes of a link that is down
	switch {
	case isUsable, followsKernel && t.kernelLeadsInto(local.Prefix):
		return Reachable
	case slices.Contains(t.config.Interfaces, iface), mayHaveGoneWithALink:
		return LinkDown
	}
	return NoWay
}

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
