package rib

import (
	"hash/maphash"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

// An AttrSet is the attributes of some of one source's routes. The table holds each once.
type AttrSet struct {
	*wire.Attrs
	Source *Source
}

// attrSets holds the sets that are in use, and charges each to its source.
type attrSets struct {
	slab.Shared[AttrSet]
	ofMemberships int
}

// The seed differs in each process, so a peer cannot choose attributes that collide.
var attrSeed = maphash.MakeSeed()

func hashOf(from *Source, attrs *wire.Attrs) uint32 {
	var h maphash.Hash
	h.SetSeed(attrSeed)
	maphash.WriteComparable(&h, from)
	attrs.AddToHash(&h)
	return uint32(h.Sum64())
}

// intern returns the source's set of some attributes, with one more user.
func (a *attrSets) intern(from *Source, attrs *wire.Attrs) slab.ID {
	id, added := a.Hold(hashOf(from, attrs), func(set *AttrSet) bool { return set.Source == from && set.Equal(attrs) })
	if added {
		*a.At(id) = AttrSet{attrs, from}
		a.count(from, attrs, +1)
	}
	return id
}

func (a *attrSets) Attrs(id slab.ID) *wire.Attrs { return a.At(id).Attrs }

func (a *attrSets) Release(id slab.ID) {
	set, wasLast := a.Shared.Release(id)
	if wasLast {
		a.count(set.Source, set.Attrs, -1)
	}
}

func (a *attrSets) count(from *Source, attrs *wire.Attrs, change int) {
	from.attrBytes += int64(change) * attrs.Cost()
	if attrs.OfMembership() {
		a.ofMemberships += change
	}
}
