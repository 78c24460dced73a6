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
	tries     [Families]*trie
	histories [Families]history
	links     map[LinkIndex]LinkState
	nexthops  map[NexthopID]ResolvedNexthop
}

type trie = bart.Table[*entry]

// A LinkState is what a lookup needs to know of a link. The zero value is a link that is down or gone.
type LinkState struct {
	Name            string
	Enabled         bool
	Carrier         bool
	IgnoresLinkdown [Families]bool // the sysctl ignore_routes_with_linkdown
}

// A ResolvedNexthop is a nexthop object, or all members of a group.
type ResolvedNexthop struct {
	Blackhole bool
	Hops      []Hop
}

// Ways gives the present state of what routes name by number.
type Ways interface {
	Link(LinkIndex) LinkState
	Nexthop(NexthopID) ResolvedNexthop
}

// Publish returns what the copies of a table's two families hold now: the previous value, which may be nil, if that is
// the same. It asks for the ways only if the routes name others, or if it is told that they have changed.
func Publish(copies [Families]*Table, ways Ways, previous *Routes, waysChanged bool) *Routes {
	next := &Routes{}
	for f, t := range copies {
		t.Freeze()
		next.tries[f], next.histories[f] = t.trie, t.history
		waysChanged = waysChanged || t.rewired
		t.rewired = false
	}

	if previous != nil && !waysChanged {
		next.links, next.nexthops = previous.links, previous.nexthops
	} else {
		next.resolve(copies, ways)
	}
	if previous != nil && previous.tries == next.tries && previous.hasWaysOf(next) {
		return previous
	}
	return next
}

func (r *Routes) resolve(copies [Families]*Table, ways Ways) {
	r.links, r.nexthops = map[LinkIndex]LinkState{}, map[NexthopID]ResolvedNexthop{}
	for _, t := range copies {
		for d := range t.dependencies {
			if d.Link != 0 {
				r.links[d.Link] = ways.Link(d.Link)
			}
			if d.Nexthop != 0 {
				r.nexthops[d.Nexthop] = ways.Nexthop(d.Nexthop)
			}
		}
	}
	for _, object := range r.nexthops {
		for _, h := range object.Hops {
			r.links[h.Link] = ways.Link(h.Link)
		}
	}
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

		for subnet, e := range r.tries[FamilyOf(prefix.Addr())].Subnets(prefix) {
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
	for cover, e := range r.tries[FamilyOf(prefix.Addr())].Supernets(prefix) {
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

func (r *Routes) pathsOf(prefix netip.Prefix, route *KernelRoute) (paths []Route, final bool) {
	if route.Action != Forward {
		return nil, route.Action == Reject
	}
	hops := route.Hops
	if route.Nexthop != 0 {
		object := r.nexthops[route.Nexthop]
		if object.Blackhole {
			return nil, true
		}
		hops = object.Hops
	}

	for _, h := range hops {
		link := r.links[h.Link]
		if h.Dead || !link.Enabled {
			continue
		}
		if link.Carrier {
			paths = append(paths, Route{Prefix: prefix, Interface: link.Name, NextHop: h.Gateway})
		}
		// By default the kernel keeps sending into a link without carrier. Nexthop objects, though, it deletes.
		keptWithoutCarrier := route.Nexthop == 0 && !link.IgnoresLinkdown[FamilyOf(prefix.Addr())]
		final = final || link.Carrier || keptWithoutCarrier
	}
	return paths, final
}
