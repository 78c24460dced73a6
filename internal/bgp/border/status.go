package border

import (
	"slices"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/rpec"
)

// A Passage says what an ASBR does with a path that it has received.
type Passage struct {
	Reason     drop.Reason // why it goes to no peer at all
	Superseded bool        // another path of the same route goes in its place
	Peers      []PeerPassage
}

// A PeerPassage says that a peer is sent a path by the ASBR, or why it is not.
type PeerPassage struct {
	rib.Delivery
	ASN         uint32
	Communities []rpec.Community // as sent
}

// PassageOf returns nil for a path that is not for the border to pass on. The table's lock is held, as in a Walk.
func (b *ASBR) PassageOf(e rib.Entry, set *rib.AttrSet) *Passage {
	if set.Local || !e.Family.IsMVPN() {
		return nil
	}
	why := judgeAnnouncement(e.Kind, set)
	if wire.IsRequest(e.Kind) {
		var ways []crossing
		ways, why = b.judgeRequests(nil, e, set)
		if len(ways) == 0 && why == drop.None {
			return nil
		}
	}
	all := b.crossings(nil, e)
	used := slices.DeleteFunc(slices.Clone(all), func(c crossing) bool { return c.set != set })
	switch {
	case why != drop.None:
		return &Passage{Reason: why}
	case len(used) == 0 && isAnnouncement(e.Kind) && rib.Yields(crossing{set: set}, all):
		return &Passage{Reason: drop.RouteConflict}
	case len(used) == 0:
		return &Passage{Superseded: true}
	}
	return &Passage{Peers: b.peerPassages(e, used)}
}

func (b *ASBR) peerPassages(e rib.Entry, used []crossing) (rows []PeerPassage) {
	for _, p := range b.table.Peers() {
		i := slices.IndexFunc(used, func(c crossing) bool { return c.concerns(p) })
		if i < 0 {
			continue
		}
		row := PeerPassage{Delivery: rib.Delivery{Peer: p.Address, Reason: drop.PeerDown}, ASN: p.ASN}
		if to := b.table.SessionOf(p); to != nil {
			row.Communities, row.Reason = b.sentAcross(to, e, &used[i])
		}
		rows = append(rows, row)
	}
	return rows
}

// sentAcross returns the communities with which a session is sent a crossing, or why it is not.
func (b *ASBR) sentAcross(to *rib.Session, e rib.Entry, c *crossing) ([]rpec.Community, drop.Reason) {
	alone, why := b.across(to, e, c)
	if why != drop.None {
		return nil, why
	}
	sent := b.table.Sent(to, e.ID)
	if isAnnouncement(c.kind) && !sent.Attrs.Equal(alone.Attrs) {
		return nil, drop.RouteConflict
	}
	return sent.Attrs.Communities, drop.None
}

// Status counts the joins and Leaf routes that an ASBR is asked to pass on.
type Status struct {
	Requests int
	Waiting  int // of those, the ones whose I-PMSI or S-PMSI route is missing
}

// Status looks at every route that requests follow.
func (b *ASBR) Status() (status Status) {
	b.table.Locked(func() {
		for a, entries := range b.requests {
			announcements, _ := b.announcements(a.anchor)
			leadsOut := slices.ContainsFunc(announcements, func(c crossing) bool { return isNeighbor(c.set.Source) })
			if a.isForAnyASBR && !leadsOut {
				continue
			}
			status.Requests += len(entries)
			if len(announcements) == 0 {
				status.Waiting += len(entries)
			}
		}
	})
	return status
}

// Anchors returns the size of the index of requests, so that a leak shows.
func (b *ASBR) Anchors() (n int) {
	b.table.Locked(func() { n = len(b.requests) })
	return n
}
