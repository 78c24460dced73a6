package rtc

import (
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

// An AttrStore keeps the path attributes of memberships, and counts their users.
type AttrStore interface {
	Attrs(slab.ID) *wire.Attrs
	Retain(slab.ID)
	Release(slab.ID)
}

// A Table holds the memberships of all peers, and has each session ask for those that concern it.
type Table struct {
	attrs      AttrStore
	requesters map[membership][]*Peer // the peers that have a demand for each
	peers      []*Peer
	sessions   []*Session
}

// NewTable returns a table without peers.
func NewTable(attrs AttrStore) *Table {
	return &Table{attrs: attrs, requesters: map[membership][]*Peer{}}
}

// SetPeers names the peers whose memberships are worth waiting for after a start.
func (t *Table) SetPeers(peers []*Peer) { t.peers = peers }

// Len returns the number of distinct memberships.
func (t *Table) Len() int { return len(t.requesters) }

// A Peer is one neighbour's demands. Unlike its Filter they outlast a graceful restart, so that its routes are still
// here when it comes back.
type Peer struct {
	Role wire.Role

	demands   map[membership]demand
	epoch     int
	stale     int
	hasListed bool // some session has listed them all
}

// A demand is a membership as one peer has sent it. We ask for it of the peers whose routes we would pass to that one.
// It travels with its path, like any route, so that it cannot keep itself alive in a circle of speakers.
type demand struct {
	attrs slab.ID // zero for the default membership that stands for a peer without RT Constraint
	epoch int
	// isDeadEnd is set if it has been here before. It then says what the peer wants, and goes no further.
	isDeadEnd bool
}

// DemandAll stands in for the memberships of a peer without RT Constraint. It reports whether some peer has yet to be
// asked for everything.
func (t *Table) DemandAll(from *Peer) (isNew bool) { return t.add(from, defaultMembership, demand{}) }

// add reports whether some peer has yet to be asked for it.
func (t *Table) add(from *Peer, m membership, d demand) (isNew bool) {
	if from.demands == nil {
		from.demands = map[membership]demand{}
	}
	if d.attrs != 0 {
		t.attrs.Retain(d.attrs)
	}

	old, isKnown := from.demands[m]
	if isKnown {
		t.release(from, old)
	} else {
		t.requesters[m] = append(t.requesters[m], from)
	}
	d.epoch = from.epoch
	from.demands[m] = d
	return t.changed(from, m)
}

func (t *Table) remove(from *Peer, m membership) {
	old, isKnown := from.demands[m]
	if !isKnown {
		return
	}
	t.release(from, old)
	delete(from.demands, m)
	t.requesters[m] = slices.DeleteFunc(t.requesters[m], func(p *Peer) bool { return p == from })
	if len(t.requesters[m]) == 0 {
		delete(t.requesters, m)
	}
	if len(from.demands) == 0 {
		from.demands = nil // a map keeps its memory when emptied
	}
	t.changed(from, m)
}

func (t *Table) release(from *Peer, d demand) {
	if d.epoch != from.epoch {
		from.stale--
	}
	if d.attrs != 0 {
		t.attrs.Release(d.attrs)
	}
}

// changed has the sessions that it concerns look at a membership, and reports whether one has not announced it.
func (t *Table) changed(from *Peer, m membership) (isNew bool) {
	for _, s := range t.sessions {
		if !s.AsksOnBehalfOf(from) {
			continue
		}
		isNew = isNew || !s.covers(m)
		s.review(m, len(t.requesters[m]) > 0)
		s.config.Wake()
	}
	return isNew
}

// NoteListed records that a peer has said all that it wants.
func (t *Table) NoteListed(p *Peer) {
	p.hasListed = true
	for _, s := range t.sessions {
		if s.AsksOnBehalfOf(p) {
			s.config.Wake()
		}
	}
}

// MarkStale makes the peer's demands those of an earlier session.
func (p *Peer) MarkStale() {
	p.epoch++
	p.stale = len(p.demands)
}

// PurgeStale lists what a peer wanted in an earlier session. Each call of step removes at most n of those, unless it
// has asked for them again since.
func (t *Table) PurgeStale(from *Peer) (step func(n int) (more bool)) {
	listed := from.listStale()
	return func(n int) bool {
		n = min(n, len(listed))
		for _, m := range listed[:n] {
			if from.demands[m].epoch != from.epoch {
				t.remove(from, m)
			}
		}
		listed = listed[n:]
		return len(listed) > 0
	}
}

func (p *Peer) listStale() (listed []membership) {
	if p.stale == 0 {
		return nil
	}
	for m, d := range p.demands {
		if d.epoch != p.epoch {
			listed = append(listed, m)
		}
	}
	return listed
}
