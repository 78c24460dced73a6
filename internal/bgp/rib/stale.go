package rib

import (
	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

// freshen makes a path one of the source's present session, if it is stale.
func (p *Source) freshen(held *path, f wire.Family) {
	if held.epoch != p.epoch {
		held.epoch = p.epoch
		p.stale[f]--
	}
}

// MarkStale starts a new epoch for the source, and returns the old one.
func (p *Source) MarkStale() (epoch uint8) {
	p.table.mu.Lock()
	defer p.table.unlock()
	p.stale = p.routes
	p.epoch++
	p.demands.MarkStale()
	return p.epoch - 1
}

// MarkMembershipsStale is MarkStale for the peer's RT Constraint routes alone.
func (p *Source) MarkMembershipsStale() { p.table.locked(p.demands.MarkStale) }

// purgeMemberships removes what the peer wanted in an earlier session, and has not asked for again.
func (p *Source) purgeMemberships() {
	var step func(int) bool
	p.table.locked(func() { step = p.table.memberships.PurgeStale(&p.demands) })
	p.table.inBatches(func() bool { return step(batch) })
}

// Purge removes the source's stale routes in some families, unless it has been marked again since that epoch.
func (p *Source) Purge(epoch uint8, families wire.Families) {
	t := p.table
	if families.Has(wire.RTConstraint) {
		p.purgeMemberships()
	}
	cursor := slab.ID(1)
	t.inBatches(func() bool {
		left := 0
		for f := range families.All() {
			left += p.stale[f]
		}
		if left == 0 || p.epoch != epoch+1 {
			return false
		}
		cursor = t.dests.Step(cursor, batch, func(id slab.ID) {
			e := t.dests.At(id)
			held, _ := t.pathFrom(&e.Value, p)
			if held != nil && held.epoch != p.epoch && families.Has(e.Key.family) {
				t.setPath(id, p, 0, wire.Label{})
			}
		})
		return cursor != 0
	})
}
