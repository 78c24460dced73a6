package border

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/private"
	"sagw/internal/slab"
)

// A crossingState is what peers were told of one of an entry's crossings, as far as the border decides it.
type crossingState struct {
	attrs *wire.Attrs
	lead  lead // that it follows, if it is a request
	leads lead // that it gives, if requests can follow it
}

// A lead is all that requests depend on in an announcement. A change to the rest, such as its tunnel, leaves them alone.
type lead struct {
	from     *rib.Source
	nextHop  netip.Addr
	targets  wire.TargetList
	vrf      uint16
	confined bool
}

func leadOf(set *rib.AttrSet) lead {
	if set == nil {
		return lead{}
	}
	vrf, _ := private.VRFNumber(set.Communities)
	return lead{set.Source, set.NextHop, wire.NewTargetList(set.Communities), vrf, set.Confinement() != wire.Unconfined}
}

func (b *ASBR) statesOf(states []crossingState, e rib.Entry) []crossingState {
	for _, c := range b.crossings(make([]crossing, 0, 2), e) {
		state := crossingState{attrs: c.set.Attrs, lead: leadOf(c.towards)}
		if mayBeFollowed(c.kind) {
			state.leads = leadOf(c.set)
		}
		states = append(states, state)
	}
	return states
}

// Changing notes what crosses now, and keeps the index of requests.
func (b *ASBR) Changing(e rib.Entry, old, next *rib.AttrSet) {
	b.before = b.statesOf(b.before[:0], e)
	b.countRequest(e, next, +1)
	b.countRequest(e, old, -1)
}

// Changed tells the sessions of what crosses now, with the requests that follow the entry.
func (b *ASBR) Changed(e rib.Entry) {
	after := b.statesOf(make([]crossingState, 0, 1), e)
	if !slices.Equal(b.before, after) {
		b.table.Mark(e.ID)
	}
	if !mayBeFollowed(e.Kind) {
		return
	}
	leadsAlike := slices.EqualFunc(b.before, after, func(x, y crossingState) bool { return x.leads == y.leads })
	isContested := len(after) > 1 // the choice among rivals reads all their attributes
	if isContested || !leadsAlike {
		b.Reconsider(e)
	}
}

// Reconsider tells the sessions of the requests that follow an announcement.
func (b *ASBR) Reconsider(e rib.Entry) {
	a := anchor{e.Family, string(b.table.Bytes(e.ID))}
	for _, isForAnyASBR := range []bool{false, true} {
		for request := range b.requests[awaited{a, isForAnyASBR}] {
			b.table.Mark(request)
		}
	}
}

// countRequest keeps the index of requests as a path comes or goes.
func (b *ASBR) countRequest(e rib.Entry, set *rib.AttrSet, change int) {
	if set == nil {
		return
	}
	for _, q := range b.requestsOf(e, set) {
		entries := b.requests[q.awaited]
		if entries == nil {
			entries = map[slab.ID]int{}
			b.requests[q.awaited] = entries
		}
		entries[e.ID] += change
		if entries[e.ID] == 0 {
			delete(entries, e.ID)
		}
		if len(entries) == 0 {
			delete(b.requests, q.awaited)
		}
	}
}
