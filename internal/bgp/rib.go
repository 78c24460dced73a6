package bgp

import (
	"iter"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fair"
	"sagw/internal/slab"
)

// batch is the most routes handled in one hold of the table's lock.
const batch = 2048

// The rib holds every route once, whether a peer sent it or a local VPN made it. Sessions and VPNs follow it: a change
// sets a bit for each follower that it concerns, and the follower reads the present state when it is ready.
type rib struct {
	mu fair.Mutex

	dests          slab.Table[key, dest]
	morePaths      slab.Slab[path]
	attrSets       slab.Shared[attrSet]
	heads          slab.Table[string, head]
	lastHead       slab.ID
	scratch        []byte
	pathCount      int
	membershipSets int // of attrSets

	reflector    bool
	memberBorder bool // some peer is in another member AS of our confederation
	parallel     bool
	peers        []*source                // those that are not shut down
	wanters      map[membership][]*source // the peers that have a demand for each
	sessions     []*exporter
	toWake       []*follower
	newRoutes    newRoutes
	retractions  retractions
	border       *borderStage // nil unless the speaker is an ASBR

	policy importPolicy
	// targetsVersion counts changes to the RT Constraint routes that we want to have announced.
	targetsVersion int

	drops       drop.Counts
	sharedTrees sharedTrees
}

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

// A source is a peer or a local VPN.
type source struct {
	name          string // of the VPN
	reflectClient bool
	external      bool
	otherMember   bool // of our confederation
	demands       demands
	constraint    *constraint // of its latest session with an ASBR
	foreignAS     uint32      // of an ASBR's peer in another AS
	allowed       *allowList  // for such a peer
	attrBytes     int64
	epoch         uint8
	routes, stale [wire.FamilyCount]int
	total         int
}

// unlock releases the table and wakes the followers that were given work.
func (r *rib) unlock() {
	r.markNewRoutes()
	for _, f := range r.toWake {
		f.listed = false
		f.signal()
	}
	clear(r.toWake)
	r.toWake = r.toWake[:0]
	r.mu.Unlock()
}

// locked calls work with the lock held. The lock is released even if it panics.
func (r *rib) locked(work func()) {
	r.mu.Lock()
	defer r.unlock()
	work()
}

// inBatches calls step with the lock held until it returns false, letting others in between.
func (r *rib) inBatches(step func() (more bool)) {
	for more := true; more; {
		r.locked(func() { more = step() })
	}
}

func (r *rib) paths(d *dest) iter.Seq2[*path, *attrSet] {
	return func(yield func(*path, *attrSet) bool) {
		if d.first.attrs == 0 {
			return
		}
		for p := &d.first; yield(p, r.attrSets.At(p.attrs)) && p.next != 0; {
			p = r.morePaths.At(p.next)
		}
	}
}

// setPath makes attrs the path that a source has for an entry. Zero attrs removes it.
func (r *rib) setPath(id slab.ID, from *source, attrs slab.ID, l wire.Label) {
	e := r.dests.At(id)
	old, previous := r.pathFrom(&e.Value, from)
	if old != nil {
		from.freshen(old, e.Key.family)
	}
	stillAbsent := old == nil && attrs == 0
	unchanged := old != nil && old.attrs == attrs && old.label == l
	if stillAbsent || unchanged {
		return
	}

	if r.border != nil && e.Key.family.IsMVPN() {
		r.changePathAtBorder(id, from, old, previous, path{attrs: attrs, label: l})
	} else {
		r.changePath(id, from, old, previous, path{attrs: attrs, label: l})
	}
	r.freeIfUnused(id)
}

// changePath replaces, adds or removes a source's path, and tells the followers.
func (r *rib) changePath(id slab.ID, from *source, old, previous *path, next path) {
	e, attrs, l := r.dests.At(id), next.attrs, next.label
	exported := r.passesRoutes() || from.name != ""
	hadRivals := r.passesRoutes() && r.hasRivals(&e.Key, &e.Value)
	var offered offers
	if exported {
		offered = r.offers(e.Key.family, &e.Value)
	}
	// The old path goes first: a VPN that imports it holds the route, and needs no search to find that out.
	if old != nil {
		r.markImporters(id, old.attrs, true)
	}
	if attrs != 0 {
		r.markImporters(id, attrs, false)
		r.attrSets.Retain(attrs)
	}

	switch {
	case old == nil:
		r.linkPath(&e.Value, path{attrs: attrs, label: l, epoch: from.epoch})
		r.countPaths(from, e.Key.family, +1)
	case attrs == 0:
		r.release(old.attrs)
		r.unlinkPath(old, previous)
		r.countPaths(from, e.Key.family, -1)
	default:
		r.release(old.attrs)
		old.attrs, old.label = attrs, l
	}

	switch {
	case !exported:
	case hadRivals || r.passesRoutes() && r.hasRivals(&e.Key, &e.Value):
		r.markSessions(id, e.Key.family)
	case offered == r.offers(e.Key.family, &e.Value):
		r.markStandbyJoins(id, offered)
	case offered == offers{} && r.border == nil:
		r.markSessionsLater(id, e.Key.family)
	default:
		r.markSessions(id, e.Key.family)
	}
}

// freshen makes a path one of the source's present session, if it is stale.
func (s *source) freshen(p *path, f wire.Family) {
	if p.epoch != s.epoch {
		p.epoch = s.epoch
		s.stale[f]--
	}
}

// pathFrom returns the path that a source has for an entry, if any, and the one before it in the list.
func (r *rib) pathFrom(d *dest, from *source) (found, previous *path) {
	for p, set := range r.paths(d) {
		if set.source == from {
			return p, previous
		}
		previous = p
	}
	return nil, nil
}

func (r *rib) countPaths(from *source, f wire.Family, change int) {
	from.routes[f] += change
	from.total += change
	r.pathCount += change
}

func (r *rib) linkPath(d *dest, p path) {
	if d.first.attrs != 0 {
		var moved *path
		p.next, moved = r.morePaths.New()
		*moved = d.first
	}
	d.first = p
}

func (r *rib) unlinkPath(p, previous *path) {
	switch next := p.next; {
	case next != 0:
		*p = *r.morePaths.At(next)
		r.morePaths.Free(next)
	case previous != nil:
		r.morePaths.Free(previous.next)
		previous.next = 0
	default:
		*p = path{}
	}
}

// markStale starts a new epoch for the source, and returns the old one, which all its routes must be of.
func (r *rib) markStale(from *source) (epoch uint8) {
	r.mu.Lock()
	defer r.unlock()
	from.stale = from.routes
	from.epoch++
	return from.epoch - 1
}

// purge removes the source's stale routes of one epoch in some families.
func (r *rib) purge(from *source, epoch uint8, families wire.Families) {
	if families.Has(wire.RTConstraint) {
		r.purgeDemands(from)
	}
	cursor := slab.ID(1)
	r.inBatches(func() bool {
		left := 0
		for f := range families.All() {
			left += from.stale[f]
		}
		if left == 0 || from.epoch != epoch+1 {
			return false
		}
		cursor = r.dests.Step(cursor, batch, func(id slab.ID) {
			e := r.dests.At(id)
			for p, set := range r.paths(&e.Value) {
				if set.source == from && p.epoch == epoch && families.Has(e.Key.family) {
					r.setPath(id, from, 0, wire.Label{})
					return
				}
			}
		})
		return cursor != 0
	})
}
