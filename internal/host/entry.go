package host

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

// The kernel's numbers for links and for nexthop objects.
type (
	LinkIndex uint32
	NexthopID uint32
)

// A Family is a version of IP.
type Family uint8

const (
	IPv4 Family = iota
	IPv6
	Families // how many there are
)

// FamilyOf returns that of an address.
func FamilyOf(addr netip.Addr) Family {
	if addr.Is4() {
		return IPv4
	}
	return IPv6
}

// An Action is what a lookup does on reaching a route.
type Action uint8

const (
	Forward  Action = iota
	Reject          // blackhole, unreachable, prohibit and throw: this table has no way there
	PassOver        // local, broadcast and the like, which a VRF's table holds too
)

// A Hop is one way out for a route.
type Hop struct {
	Gateway netip.Addr
	Link    LinkIndex
	Dead    bool
}

func (h Hop) sameWay(other Hop) bool { return h.Link == other.Link && h.Gateway == other.Gateway }

// A KernelRoute is a route as the kernel keeps it, less its prefix.
type KernelRoute struct {
	Action  Action
	Metric  uint32
	Nexthop NexthopID // if not zero, there are no hops
	Variant uint32    // a checksum of what else tells two routes apart, such as protocol and MTU
	Source  netip.Addr
	Hops    []Hop
}

// sameRoute reports whether the kernel takes the two for one route.
func (r *KernelRoute) sameRoute(other *KernelRoute) bool {
	sameKind := r.Action == other.Action && r.Metric == other.Metric && r.Variant == other.Variant
	return sameKind && r.Nexthop == other.Nexthop && r.Source == other.Source && slices.EqualFunc(r.Hops, other.Hops, Hop.sameWay)
}

func (r *KernelRoute) hasHop(h Hop) bool { return slices.ContainsFunc(r.Hops, h.sameWay) }

func (r *KernelRoute) sharesHop(other *KernelRoute) bool {
	return r.Metric == other.Metric && slices.ContainsFunc(r.Hops, other.hasHop)
}

// An entry is all routes of a prefix, in the order in which the kernel tries them. Prefixes with equal routes share one.
type entry struct {
	routes []KernelRoute // never changed
	key    string
}

// Equal lets bart compare tables.
func (e *entry) Equal(other *entry) bool {
	if e == nil || other == nil {
		return e == other
	}
	return e.key == other.key
}

// appendKey appends bytes that are equal only for equal routes.
func appendKey(key []byte, routes []KernelRoute) []byte {
	for i := range routes {
		route := &routes[i]
		for _, number := range [...]uint32{uint32(route.Action), route.Metric, uint32(route.Nexthop), route.Variant, uint32(len(route.Hops))} {
			key = binary.AppendUvarint(key, uint64(number))
		}
		key = appendAddr(key, route.Source)
		for _, h := range route.Hops {
			linkAndDead := uint64(h.Link) << 1
			if h.Dead {
				linkAndDead++
			}
			key = binary.AppendUvarint(key, linkAndDead)
			key = appendAddr(key, h.Gateway)
		}
	}
	return key
}

func appendAddr(key []byte, addr netip.Addr) []byte {
	key = append(key, byte(addr.BitLen()))
	return append(key, addr.AsSlice()...)
}
