package bgp

import (
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/slab"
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
	Delivery
	ASN         uint32
	Communities []rpec.Community // as sent
}

// passageOf returns nil for a path that is not for the border to pass on.
func (r *rib) passageOf(peers []*peer, id slab.ID, set *attrSet) *Passage {
	k := &r.dests.At(id).Key
	if r.border == nil || set.Local || !k.family.IsMVPN() {
		return nil
	}
	kind := r.classOf(k).kind
	why := judgeAnnouncement(kind, set)
	if wire.IsRequest(kind) {
		var ways []crossing
		ways, why = r.judgeRequests(nil, k, set)
		if len(ways) == 0 && why == drop.None {
			return nil
		}
	}
	all := r.crossings(nil, id)
	used, _ := split(all, func(c crossing) bool { return c.set == set })
	switch {
	case why != drop.None:
		return &Passage{Reason: why}
	case len(used) == 0 && isAnnouncement(kind) && yields(crossing{set: set}, all):
		return &Passage{Reason: drop.RouteConflict}
	case len(used) == 0:
		return &Passage{Superseded: true}
	}

	passage := &Passage{}
	for _, p := range peers {
		i := slices.IndexFunc(used, func(c crossing) bool { return c.concerns(&p.source) })
		if i < 0 {
			continue
		}
		row := PeerPassage{Delivery: Delivery{p.config.Address, drop.PeerDown}, ASN: p.config.ASN}
		if e := r.exporterOf(p); e != nil {
			row.Communities, row.Reason = r.sentAcross(e, id, &used[i])
		}
		passage.Peers = append(passage.Peers, row)
	}
	return passage
}

// sentAcross returns the communities with which a session is sent a crossing, or why it is not.
func (r *rib) sentAcross(e *exporter, id slab.ID, c *crossing) ([]rpec.Community, drop.Reason) {
	alone, why := r.across(e, r.dests.At(id).Key.family, c)
	if why != drop.None {
		return nil, why
	}
	sent, _ := r.advertFor(e, id)
	if isAnnouncement(c.kind) && !sent.attrs.Equal(alone.attrs) {
		return nil, drop.RouteConflict
	}
	return sent.attrs.Communities, drop.None
}

// BorderStatus counts the joins and Leaf routes that an ASBR is asked to pass on.
type BorderStatus struct {
	Requests int
	Waiting  int // of those, the ones whose I-PMSI or S-PMSI route is missing
}

// Border reports false if the speaker is no ASBR.
func (s *Speaker) Border() (status BorderStatus, isASBR bool) {
	r := &s.rib
	if r.border == nil {
		return status, false
	}
	r.locked(func() {
		for a, entries := range r.border.requests {
			announcements := r.announcements(a.anchor)
			leadsOut := slices.ContainsFunc(announcements, func(c crossing) bool { return c.set.source.isForeign() })
			if a.isForAnyASBR && !leadsOut {
				continue
			}
			status.Requests += len(entries)
			if len(announcements) == 0 {
				status.Waiting += len(entries)
			}
		}
	})
	return status, true
}
