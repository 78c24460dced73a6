package pim

import (
	"cmp"
	"net/netip"
	"time"
)

// A Standing is how a router stands for DR on one link. Both parts go into Hellos as private options.
type Standing struct {
	// YieldsDR is Config.YieldsDR for this link alone.
	YieldsDR bool
	// Handicap lets routers compare how well they would serve the link; zero is best. The election does not read it.
	Handicap uint16
}

// SetStanding changes it on an interface, in the family of an address, and reports whether it was different.
func (r *Router) SetStanding(iface string, family netip.Addr, s Standing) (changed bool) {
	l := r.link(iface, family)
	if l == nil || l.standing == s {
		return false
	}
	l.standing = s
	r.oweHello(l)
	return true
}

// YieldsDR reports whether the router puts itself last on an interface, in the family of an address.
func (r *Router) YieldsDR(iface string, family netip.Addr) bool {
	l := r.link(iface, family)
	return l == nil || r.yields(l)
}

func (r *Router) yields(l *link) bool { return r.config.YieldsDR || l.standing.YieldsDR }

func (r *Router) drPriority(l *link) uint32 {
	if r.yields(l) {
		return 0
	}
	return r.config.DRPriority
}

// IsDR reports whether we are the designated router on an interface, in the family of group (section 4.3.2).
func (r *Router) IsDR(iface string, group netip.Addr) bool {
	l := r.link(iface, group)
	return l != nil && r.isDRWithout(l, netip.Addr{})
}

// DR returns the designated router on an interface, in the family of an address. It is invalid without such a link.
func (r *Router) DR(iface string, family netip.Addr) netip.Addr {
	l := r.link(iface, family)
	if l == nil {
		return netip.Addr{}
	}
	return r.elect(l, netip.Addr{}, true)
}

// IsTakenForDR reports whether the routers that do not read the private options elect us.
func (r *Router) IsTakenForDR(iface string, family netip.Addr) bool {
	l := r.link(iface, family)
	return l != nil && r.elect(l, netip.Addr{}, false) == l.Address
}

// isDRWithout holds the election as if one neighbour were not there.
func (r *Router) isDRWithout(l *link, excluded netip.Addr) bool {
	return r.elect(l, excluded, true) == l.Address
}

type candidate struct {
	address  netip.Addr
	priority *uint32
	yields   bool
}

func (r *Router) elect(l *link, excluded netip.Addr, heedsYields bool) netip.Addr {
	byPriority := true
	for addr, n := range l.neighbors {
		byPriority = byPriority && (n.DRPriority != nil || addr == excluded)
	}
	beats := func(a, b candidate) bool {
		switch {
		case heedsYields && a.yields != b.yields:
			return b.yields
		case byPriority:
			return cmp.Or(cmp.Compare(*a.priority, *b.priority), a.address.Compare(b.address)) > 0
		}
		return b.address.Less(a.address)
	}

	best := candidate{l.Address, new(r.drPriority(l)), r.yields(l)}
	for addr, n := range l.neighbors {
		other := candidate{addr, n.DRPriority, n.YieldsDR}
		if addr != excluded && beats(other, best) {
			best = other
		}
	}
	return best.address
}

// Challenge asks a neighbour that may have gone for a Hello, and forgets it unless one comes in time. Only a router that
// reads the private options answers.
func (r *Router) Challenge(now time.Time, iface string, addr netip.Addr, within time.Duration) {
	r.now = now
	l := r.link(iface, addr)
	if l == nil || l.neighbors[addr] == nil {
		return
	}
	expiry := &l.neighbors[addr].expiry
	if now.Add(within).Before(expiry.At()) {
		r.timers.Set(expiry, now.Add(within))
	}
	l.asksForHellos = true
	r.oweHello(l)
}
