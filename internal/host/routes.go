package host

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

// A Route is a kernel route. Without a next hop the prefix is directly connected; without an interface it is unreachable.
type Route struct {
	Prefix    netip.Prefix
	Interface string
	NextHop   netip.Addr // may be IPv6 for an IPv4 prefix
}

// Routes is one routing table. It never changes, and stays the same value for as long as the kernel's does.
//
// Routes name their links and nexthop objects by number, and lookups resolve them. A lost carrier therefore costs the
// same however many routes it affects.
type Routes struct {
	tries     [families]*trie
	histories [families]history
	links     map[linkIndex]linkState
	nexthops  map[nexthopID]resolvedNexthop
}

type trie = bart.Table[*entry]

// A linkState is what a lookup needs to know of a link. The zero value is a link that is down or gone.
type linkState struct {
	name            string
	enabled         bool
	carrier         bool
	ignoresLinkdown [families]bool // the sysctl ignore_routes_with_linkdown
}

// A resolvedNexthop is a nexthop object, or all members of a group.
type resolvedNexthop struct {
	blackhole bool
	hops      []hop
}

// NewRoutes returns a table in which several routes for one prefix are equal-cost paths.
func NewRoutes(list []Route) *Routes {
	r := &Routes{tries: [families]*trie{{}, {}}, links: map[linkIndex]linkState{}}
	indexes := map[string]linkIndex{}
	for _, route := range list {
		prefixes := r.tries[familyOf(route.Prefix.Addr())]
		e, exists := prefixes.Get(route.Prefix)
		if !exists {
			e = &entry{routes: []kernelRoute{{action: reject}}}
			prefixes.Insert(route.Prefix, e)
		}
		if route.Interface == "" {
			continue
		}

		index, known := indexes[route.Interface]
		if !known {
			index = linkIndex(len(indexes) + 1)
			indexes[route.Interface] = index
			r.links[index] = linkState{name: route.Interface, enabled: true, carrier: true}
		}
		only := &e.routes[0]
		only.action = forward
		only.hops = append(only.hops, hop{link: index, gateway: route.NextHop})
	}
	return r
}

// Lookup returns the first of Paths.
func (r *Routes) Lookup(addr netip.Addr) (Route, bool) {
	prefix, paths := r.covering(netip.PrefixFrom(addr, addr.BitLen()))
	if len(paths) == 0 {
		return Route{Prefix: prefix}, false
	}
	return paths[0], true
}

// Paths returns the usable next hops of the route that the kernel would take to addr, highest first.
func (r *Routes) Paths(addr netip.Addr) []Route {
	_, paths := r.covering(netip.PrefixFrom(addr, addr.BitLen()))
	return paths
}

// Within yields the usable next hops of the routes that lead to some part of a prefix.
func (r *Routes) Within(prefix netip.Prefix) iter.Seq[Route] {
	return func(yield func(Route) bool) {
		if r == nil {
			return
		}
		yieldAll := func(paths []Route) bool {
			return !slices.ContainsFunc(paths, func(path Route) bool { return !yield(path) })
		}

		for subnet, e := range r.tries[familyOf(prefix.Addr())].Subnets(prefix) {
			paths, _ := r.choose(subnet, e)
			if !yieldAll(paths) {
				return
			}
		}
		cover, paths := r.covering(prefix)
		if cover.Bits() < prefix.Bits() {
			yieldAll(paths)
		}
	}
}

// covering returns the longest prefix at which the kernel's lookup ends, and its paths.
func (r *Routes) covering(prefix netip.Prefix) (netip.Prefix, []Route) {
	if r == nil {
		return netip.Prefix{}, nil
	}
	for cover, e := range r.tries[familyOf(prefix.Addr())].Supernets(prefix) {
		paths, final := r.choose(cover, e)
		if final {
			return cover, paths
		}
	}
	return netip.Prefix{}, nil
}

// choose returns the paths of a prefix's best route. If final is false, the kernel would try a shorter prefix.
func (r *Routes) choose(prefix netip.Prefix, e *entry) (paths []Route, final bool) {
	for i := range e.routes {
		paths, final = r.pathsOf(prefix, &e.routes[i])
		if final {
			slices.SortFunc(paths, highestFirst)
			return slices.Compact(paths), true
		}
	}
	return nil, false
}

func highestFirst(a, b Route) int {
	return cmp.Or(b.NextHop.Compare(a.NextHop), cmp.Compare(a.Interface, b.Interface))
}

func (r *Routes) pathsOf(prefix netip.Prefix, route *kernelRoute) (paths []Route, final bool) {
	if route.action != forward {
		return nil, route.action == reject
	}
	hops := route.hops
	if route.nexthop != 0 {
		object := r.nexthops[route.nexthop]
		if object.blackhole {
			return nil, true
		}
		hops = object.hops
	}

	for _, h := range hops {
		link := r.links[h.link]
		if h.dead || !link.enabled {
			continue
		}
		if link.carrier {
			paths = append(paths, Route{Prefix: prefix, Interface: link.name, NextHop: h.gateway})
		}
		// By default the kernel keeps sending into a link without carrier. Nexthop objects, though, it deletes.
		keptWithoutCarrier := route.nexthop == 0 && !link.ignoresLinkdown[familyOf(prefix.Addr())]
		final = final || link.carrier || keptWithoutCarrier
	}
	return paths, final
}
