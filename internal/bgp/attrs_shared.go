package bgp

import (
	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

// An attrSet is the attributes of some of one source's routes. The table holds each once.
type attrSet struct {
	*wire.Attrs
	source *source
}

// intern returns the source's set of some attributes, with one more user.
func (r *rib) intern(from *source, attrs *wire.Attrs) slab.ID {
	id, added := r.attrSets.Hold(wire.Hash(from, attrs), func(set *attrSet) bool { return set.source == from && set.Equal(attrs) })
	if added {
		*r.attrSets.At(id) = attrSet{attrs, from}
		r.countSet(from, attrs, +1)
	}
	return id
}

func (r *rib) release(id slab.ID) {
	set, wasLast := r.attrSets.Release(id)
	if wasLast {
		r.countSet(set.source, set.Attrs, -1)
	}
}

func (r *rib) countSet(from *source, attrs *wire.Attrs, change int) {
	from.attrBytes += int64(change) * attrs.Cost()
	if attrs.OfMembership() {
		r.membershipSets += change
	}
}
