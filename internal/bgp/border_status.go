package bgp

import (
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
	c, why := r.judge(k, set)
	switch {
	case why != drop.None:
		return &Passage{Reason: why}
	case c.set == nil:
		return nil
	case r.crossingOf(id).set != set:
		return &Passage{Superseded: true}
	}

	passage := &Passage{}
	for _, p := range peers {
		if !c.concerns(&p.source) || set.source == &p.source {
			continue
		}
		row := PeerPassage{Delivery: Delivery{p.config.Address, drop.PeerDown}, ASN: p.config.ASN}
		if e := r.exporterOf(p); e != nil {
			var sent advert
			sent, row.Reason = r.across(e, k.family, &c)
			if sent.attrs != nil {
				row.Communities = sent.attrs.Communities
			}
		}
		passage.Peers = append(passage.Peers, row)
	}
	return passage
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
			status.Requests += len(entries)
			if r.announcement(a) == nil {
				status.Waiting += len(entries)
			}
		}
	})
	return status, true
}
