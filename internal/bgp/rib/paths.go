package rib

import (
	"iter"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

type dest struct {
	first path
	pins  uint32 // followers that hold the route and have yet to see it change; the entry outlives its last path for them
}

type path struct {
	attrs slab.ID
	next  slab.ID
	label wire.Label
	epoch uint8 // which of the source's sessions sent it
}

func (t *Table) paths(d *dest) iter.Seq2[*path, *AttrSet] {
	return func(yield func(*path, *AttrSet) bool) {
		if d.first.attrs == 0 {
			return
		}
		for p := &d.first; yield(p, t.attrSets.At(p.attrs)) && p.next != 0; {
			p = t.morePaths.At(p.next)
		}
	}
}

// setPath makes attrs the path that a source has for an entry. Zero attrs removes it.
func (t *Table) setPath(id slab.ID, from *Source, attrs slab.ID, l wire.Label) {
	e := t.dests.At(id)
	old, previous := t.pathFrom(&e.Value, from)
	if old != nil {
		from.freshen(old, e.Key.family)
	}
	stillAbsent := old == nil && attrs == 0
	unchanged := old != nil && old.attrs == attrs && old.label == l
	if stillAbsent || unchanged {
		return
	}

	if t.relayed.Has(e.Key.family) {
		t.changeRelayedPath(id, from, old, previous, path{attrs: attrs, label: l})
	} else {
		t.changePath(id, from, old, previous, path{attrs: attrs, label: l})
	}
	t.freeIfUnused(id)
}

// changePath replaces, adds or removes a source's path, and tells the followers.
func (t *Table) changePath(id slab.ID, from *Source, old, previous *path, next path) {
	e, attrs, l := t.dests.At(id), next.attrs, next.label
	exported := t.passesRoutes() || from.name != ""
	hadRivals := t.passesRoutes() && t.hasRivals(&e.Key, &e.Value)
	var offered offers
	if exported {
		offered = t.offers(e.Key.family, &e.Value)
	}
	// The old path goes first: a VPN that imports it holds the route, and needs no search to find that out.
	if old != nil {
		t.markImporters(id, old.attrs, true)
	}
	if attrs != 0 {
		t.markImporters(id, attrs, false)
		t.attrSets.Retain(attrs)
	}

	switch {
	case old == nil:
		t.linkPath(&e.Value, path{attrs: attrs, label: l, epoch: from.epoch})
		t.countPaths(from, e.Key.family, +1)
	case attrs == 0:
		t.attrSets.Release(old.attrs)
		t.unlinkPath(old, previous)
		t.countPaths(from, e.Key.family, -1)
	default:
		t.attrSets.Release(old.attrs)
		old.attrs, old.label = attrs, l
	}

	switch {
	case !exported:
	case hadRivals || t.passesRoutes() && t.hasRivals(&e.Key, &e.Value):
		t.markSessions(id, e.Key.family)
	case offered == t.offers(e.Key.family, &e.Value):
		t.markStandbyJoins(id, offered)
	case offered == offers{} && !t.relayed.Has(e.Key.family):
		t.markSessionsLater(id, e.Key.family)
	default:
		t.markSessions(id, e.Key.family)
	}
}

// pathFrom returns the path that a source has for an entry, if any, and the one before it in the list.
func (t *Table) pathFrom(d *dest, from *Source) (found, previous *path) {
	for p, set := range t.paths(d) {
		if set.Source == from {
			return p, previous
		}
		previous = p
	}
	return nil, nil
}

func (t *Table) countPaths(from *Source, f wire.Family, change int) {
	from.routes[f] += change
	from.total += change
	t.pathCount += change
}

func (t *Table) linkPath(d *dest, p path) {
	if d.first.attrs != 0 {
		var moved *path
		p.next, moved = t.morePaths.New()
		*moved = d.first
	}
	d.first = p
}

func (t *Table) unlinkPath(p, previous *path) {
	switch next := p.next; {
	case next != 0:
		*p = *t.morePaths.At(next)
		t.morePaths.Free(next)
	case previous != nil:
		t.morePaths.Free(previous.next)
		previous.next = 0
	default:
		*p = path{}
	}
}
