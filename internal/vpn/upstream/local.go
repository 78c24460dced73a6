package upstream

import (
	"maps"
	"net/netip"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/host"
	"sagw/internal/mcast"
)

// Neighbors are the site's PIM routers.
type Neighbors interface {
	// NeighborFor returns the one at which a flow can be joined along a route, if there is one.
	NeighborFor(iface string, sg mcast.SG, nextHop netip.Addr) (neighbor netip.Addr, ok bool)
}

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
func (t *Table) localHop(sg mcast.SG, ways []way) Hop {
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
		neighbor, found := t.neighbors.NeighborFor(w.Interface, sg, w.NextHop)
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
