package pim

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/timers"
)

const (
	maxNeighbors = 256 // on one link
	maxSecondary = 64  // addresses kept of one neighbour

	defaultPropagation = 500 * time.Millisecond
	defaultOverride    = 2500 * time.Millisecond
)

type neighbor struct {
	Hello
	since  time.Time
	expiry timers.Timer
}

// A Neighbor is a PIM router heard on a link.
type Neighbor struct {
	Interface      string
	Address        netip.Addr
	Since, Expires time.Time
	YieldsDR       bool   // as in its Hello
	LinkID         LinkID // likewise
	Handicap       uint16 // likewise
}

// Neighbors returns the neighbours, by interface and address.
func (r *Router) Neighbors() (all []Neighbor) {
	for _, l := range r.links {
		for addr, n := range l.neighbors {
			all = append(all, Neighbor{l.Interface, addr, n.since, n.expiry.At(), n.YieldsDR, n.LinkID, n.Handicap})
		}
	}
	slices.SortFunc(all, func(a, b Neighbor) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.Address.Compare(b.Address))
	})
	return all
}

func (r *Router) oweHello(l *link) { l.helloOwed, r.sendDue = true, true }

// LastNeighborStart returns when a neighbour last appeared or restarted.
func (r *Router) LastNeighborStart() time.Time { return r.lastStart }

func (r *Router) sendOwedHello(l *link) {
	if l.helloOwed {
		r.sendHello(l, r.config.HelloInterval*7/2)
	}
}

func (r *Router) sendHello(l *link, hold time.Duration) {
	l.helloOwed = false
	r.send(l, &Hello{
		HoldTime: hold, DRPriority: new(r.drPriority(l)), GenerationID: new(l.generation), Addresses: l.Secondary, YieldsDR: r.yields(l),
		PruneDelay: &PruneDelay{Propagation: defaultPropagation, Override: defaultOverride}, LinkID: l.ID,
		Handicap: l.standing.Handicap, AsksForHellos: l.asksForHellos,
	})
	l.asksForHellos = false
}

func sameOption(a, b *uint32) bool { return a == b || a != nil && b != nil && *a == *b }

func (r *Router) receiveHello(l *link, from netip.Addr, hello *Hello) error {
	n := l.neighbors[from]
	isNew := n == nil
	switch {
	case hello.HoldTime == 0:
		r.removeNeighbor(l, from)
		return nil
	case isNew && len(l.neighbors) >= maxNeighbors:
		return ErrLimit
	case isNew:
		n = &neighbor{since: r.now, expiry: timers.Timer{Fire: func() { r.removeNeighbor(l, from) }}}
		l.neighbors[from] = n
	}
	old := n.Hello
	n.Hello = *hello
	n.Addresses = slices.Clone(hello.Addresses[:min(len(hello.Addresses), maxSecondary)])
	r.timers.Set(&n.expiry, r.expiry(hello.HoldTime))
	restarted := isNew || !sameOption(old.GenerationID, n.GenerationID)
	if restarted {
		r.lastStart = r.now
		r.oweHello(l)
		r.prime(l, from)
		r.endAssertsWonBy(l, from)
	}
	if hello.AsksForHellos {
		r.oweHello(l)
	}
	rankChanged := !sameOption(old.DRPriority, n.DRPriority) || old.YieldsDR != n.YieldsDR || old.Handicap != n.Handicap
	namesChanged := !slices.Equal(old.Addresses, n.Addresses) || old.LinkID != n.LinkID
	if restarted || rankChanged || namesChanged {
		r.rejoinAll(l, from) // it has lost our joins, or could not be given them before, section 4.5.5
		r.hooks.NeighborsChanged()
	}
	return nil
}

func (r *Router) removeNeighbor(l *link, addr netip.Addr) {
	n := l.neighbors[addr]
	if n == nil {
		return
	}
	r.timers.Stop(&n.expiry)
	delete(l.neighbors, addr)
	r.endAssertsWonBy(l, addr)
	r.hooks.NeighborsChanged()
}

// DropNeighbor forgets a neighbour that is known by other means to have gone. Its next Hello brings it back.
func (r *Router) DropNeighbor(now time.Time, addr netip.Addr) {
	r.now = now
	for _, l := range r.links {
		r.removeNeighbor(l, addr)
	}
}

// DropNeighborOn is DropNeighbor for one interface. Another router may have the same address on the others.
func (r *Router) DropNeighborOn(now time.Time, iface string, addr netip.Addr) {
	r.now = now
	l := r.link(iface, addr)
	if l != nil {
		r.removeNeighbor(l, addr)
	}
}

// Greet sends a Hello on every link, for when a neighbour may have dropped this router.
func (r *Router) Greet() {
	for _, l := range r.links {
		r.oweHello(l)
	}
}

// primary returns the address by which the neighbour that owns addr is known (section 4.3.4).
func (l *link) primary(addr netip.Addr) (primary netip.Addr, ok bool) {
	if l == nil {
		return primary, false
	}
	if l.neighbors[addr] != nil {
		return addr, true
	}
	for candidate, n := range l.neighbors {
		if slices.Contains(n.Addresses, addr) && primary.Less(candidate) {
			primary = candidate
		}
	}
	return primary, primary.IsValid()
}

// IsNeighbor reports whether addr belongs to a neighbour on an interface.
func (r *Router) IsNeighbor(iface string, addr netip.Addr) bool {
	_, ok := r.PrimaryAddress(iface, addr)
	return ok
}

// HasLink reports whether an interface is a link in the family of a flow.
func (r *Router) HasLink(iface string, f Flow) bool { return r.link(iface, f.Group) != nil }

// NeighborFor returns the address to give to Join for a route's next hop. That may be of the other family, if a neighbour
// lists it in its Hello, or invalid, if the link has just one neighbour.
func (r *Router) NeighborFor(iface string, f Flow, nextHop netip.Addr) (neighbor netip.Addr, ok bool) {
	l := r.link(iface, f.Group)
	if l == nil {
		return neighbor, false
	}
	if !nextHop.IsValid() && len(l.neighbors) == 1 {
		for addr := range l.neighbors {
			return addr, true
		}
	}
	neighbor, ok = l.primary(nextHop)
	if ok && nextHop.Is4() == neighbor.Is4() {
		return nextHop, true
	}
	return neighbor, ok
}

// overrideInterval is how long a Prune waits for another router on the link to override it (section 4.3.3).
func (l *link) overrideInterval() time.Duration {
	if len(l.neighbors) <= 1 {
		return 0
	}
	propagation, override := defaultPropagation, defaultOverride
	for _, n := range l.neighbors {
		if n.PruneDelay == nil {
			return defaultPropagation + defaultOverride
		}
		propagation, override = max(propagation, n.PruneDelay.Propagation), max(override, n.PruneDelay.Override)
	}
	return propagation + override
}
