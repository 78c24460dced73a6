package rib

import (
	"net/netip"

	"sagw/internal/bgp/rtc"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/rpec"
)

// Exchanged counts what has passed between a peer and the table.
type Exchanged struct {
	Routes, Stale, MaxRoutes, RoutesSent int
	AskedByUs, AskedByPeer               rtc.Asked
}

// Exchanged returns the peer's counts.
func (p *Source) Exchanged() Exchanged {
	p.table.mu.Lock()
	defer p.table.unlock()
	counts := Exchanged{Routes: p.total, Stale: p.staleCount(), MaxRoutes: int(p.maxRoutes.Load())}
	if s := p.session(); s != nil {
		counts.RoutesSent = s.sent.Len()
		if s.constraint != nil {
			counts.AskedByUs, counts.AskedByPeer = s.constraint.Asked()
		}
	}
	return counts
}

// IsReflector reports whether it passes routes on: any peer is a route reflector client, or in another member AS.
func (t *Table) IsReflector() (is bool) {
	t.locked(func() { is = t.passesRoutes() })
	return is
}

// TargetsAskedBy returns the route targets that a peer's RT Constraint names. It reports false if they are too many to
// list, or the peer has no such session.
func (t *Table) TargetsAskedBy(peer netip.Addr) (targets []rpec.Community, listed bool) {
	t.mu.Lock()
	defer t.unlock()
	for _, s := range t.sessions {
		if s.source.Address == peer && s.constraint != nil {
			return s.constraint.Filter.Targets()
		}
	}
	return nil, false
}

// Drops returns the counts of what has been dropped, and how many routes the table holds.
func (t *Table) Drops() (drops drop.Counts, routes int) {
	t.mu.Lock()
	defer t.unlock()
	return t.drops, t.dests.Len()
}

// CountDrops adds to one of the counts.
func (t *Table) CountDrops(why drop.Reason, n int) { t.locked(func() { t.drops[why] += uint64(n) }) }

// ClearDrops sets the counts to zero.
func (t *Table) ClearDrops() { t.locked(func() { t.drops = drop.Counts{} }) }

// Usage counts all that the table holds, so that a leak shows.
type Usage struct {
	Entries, ExtraPaths, AttributeSets, Heads int
	Memberships                               MembershipSizes
}

// MembershipSizes count what the peers have asked for by RT Constraint.
type MembershipSizes struct{ Routes, AttributeSets int }

// Usage returns the counts without walking the table.
func (t *Table) Usage() Usage {
	t.mu.Lock()
	defer t.unlock()
	ofMemberships := t.attrSets.ofMemberships
	return Usage{
		Entries: t.dests.Len(), ExtraPaths: t.morePaths.Len(), AttributeSets: t.attrSets.Len() - ofMemberships, Heads: t.heads.Len(),
		Memberships: MembershipSizes{t.memberships.Len(), ofMemberships},
	}
}

// A Route is one path in the table.
type Route struct {
	wire.NLRI
	Attrs      *wire.Attrs
	VPN        string // that originates it; empty if a peer does
	Stale      bool
	ImportedBy []string
}

// Walk visits the paths of one batch of the routes that match, with the lock held. Start with cursor 0, and call it with
// the cursor it returns until that is 0 again.
func (t *Table) Walk(cursor uint32, match func(*wire.NLRI) bool, visit func(Route, Entry, *AttrSet)) uint32 {
	t.mu.Lock()
	defer t.unlock()
	var n wire.NLRI
	next := t.dests.Step(max(slab.ID(cursor), 1), batch/4, func(id slab.ID) {
		e := t.dests.At(id)
		_ = n.DecodeCanonical(e.Key.family, t.bytes(&e.Key)) // an unsupported route is listed by its type
		if !match(&n) {
			return
		}
		entry := t.entry(id)
		for p, set := range t.paths(&e.Value) {
			isStale := p.epoch != set.Source.epoch || set.LongLivedStale
			importers := t.policy.importerNames(entry.Class, set)
			visit(Route{NLRI: n, Attrs: set.Attrs, VPN: set.Source.name, Stale: isStale, ImportedBy: importers}, entry, set)
		}
	})
	return uint32(next)
}
