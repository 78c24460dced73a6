package meshgroup

import (
	"slices"

	"sagw/internal/slab"
)

// Sources come in runs from one peer and RP. Unless the policy looks at the source or the group, what was worked out for
// the first of a run holds for the rest, which spares a large part of the work.

// A precedent is what followed for the last new source.
type precedent struct {
	attrs   slab.ID // zero if there is no precedent
	kinds   uint8
	peers   []*peer // that are sent it
	isRoute bool
}

// looksAtFlows reports whether two sources that were learned the same way may be sent differently.
func (c *Config) looksAtFlows() bool {
	hasFilter := len(c.Out)+len(c.FilterToBGP)+len(c.FilterToMSDP) > 0
	hasPeerFilter := slices.ContainsFunc(c.Peers, func(p Peer) bool { return len(p.Out) > 0 })
	hasAnycastSet := slices.ContainsFunc(c.RPs, func(rp RP) bool { return len(rp.Anycast) > 0 })
	return hasFilter || hasPeerFilter || hasAnycastSet || len(c.Limits) > 0
}

// decidingAttrs returns the attributes that alone decide where a source is sent, or zero if more does.
func (t *Table) decidingAttrs(e *slab.Entry[key, entry]) slab.ID {
	only := &e.Value.first
	hasOneOrigin := only.attrs != 0 && only.next == 0
	if t.looksAtFlows || e.Key.isWide() || !hasOneOrigin {
		return 0
	}
	takesGroupsRP := t.attrsOf(only).rp4 == [4]byte{}
	if takesGroupsRP {
		return 0
	}
	return only.attrs
}

// forgetPrecedent is for any change to what settle reads, besides the entry.
func (t *Table) forgetPrecedent() { t.scratch.precedent.attrs = 0 }

// settleNew is settle for an entry that has just been inserted.
func (t *Table) settleNew(id slab.ID, sg SG) {
	e, p := t.entries.At(id), &t.scratch.precedent
	attrs := t.decidingAttrs(e)
	if attrs == 0 || !t.boundary.permits(sg) {
		t.settle(id, nil)
		return
	}
	if attrs != p.attrs {
		t.settle(id, nil)
		t.notePrecedent(id, &e.Value)
		return
	}

	t.recount(id, &e.Value, sg, p.kinds)
	for _, peer := range p.peers {
		peer.pending.Add(id)
	}
	if p.isRoute {
		t.wantRoute(id, &e.Value, t.attrsOf(&e.Value.first))
	}
}

func (t *Table) notePrecedent(id slab.ID, e *entry) {
	p := &t.scratch.precedent
	*p = precedent{attrs: e.first.attrs, kinds: e.kinds, peers: p.peers[:0], isRoute: e.wanted}
	for _, peer := range t.peers {
		if peer.pending.Has(id) {
			p.peers = append(p.peers, peer)
		}
	}
}
