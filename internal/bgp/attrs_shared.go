package bgp

import (
	"hash/maphash"
	"net/netip"
	"slices"

	"sagw/internal/slab"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// The seed differs in each process, so a peer cannot choose attributes that collide.
var attrSeed = maphash.MakeSeed()

// An attrSet is the attributes of some of one source's routes. The table holds each once.
type attrSet struct {
	*Attrs
	source *source
}

// intern returns the source's set of some attributes, with one more user.
func (r *rib) intern(from *source, attrs *Attrs) slab.ID {
	id, added := r.attrSets.Hold(attrs.hash(from), func(set *attrSet) bool { return set.source == from && set.equal(attrs) })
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

func (r *rib) countSet(from *source, attrs *Attrs, change int) {
	from.attrBytes += int64(change) * attrs.cost()
	if attrs.others().ofMembership {
		r.membershipSets += change
	}
}

// plainFields are the parts of an Attrs that == can compare. The others follow from these.
type plainFields struct {
	localPref, med          uint32
	origin                  uint8
	routerID, peer, nextHop netip.Addr
	others                  otherAttrs
}

func (a *Attrs) plainFields() plainFields {
	return plainFields{a.LocalPref, a.MED, a.Origin, a.RouterID, a.Peer, a.NextHop, *a.others()}
}

func (a *Attrs) equal(b *Attrs) bool {
	return a == b || a.plainFields() == b.plainFields() && slices.Equal(a.Communities, b.Communities) && samePMSI(a.PMSI, b.PMSI)
}

func samePMSI(a, b *mvpnsa.PMSI) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Flags == b.Flags && a.Type == b.Type && a.Label == b.Label && slices.Equal(a.ID, b.ID)
}

func (a *Attrs) hash(from *source) uint32 {
	var h maphash.Hash
	h.SetSeed(attrSeed)
	maphash.WriteComparable(&h, from)
	maphash.WriteComparable(&h, a.plainFields())

	buffer := make([]byte, 0, 4*rpec.Size)
	for _, c := range a.Communities {
		buffer = c.Append(buffer)
	}
	if a.PMSI != nil {
		buffer, _ = a.PMSI.AppendBinary(buffer) // equal tells apart those that cannot be encoded
	}
	_, _ = h.Write(buffer)
	return uint32(h.Sum64())
}

// cost is roughly the memory that a set of attributes takes.
func (a *Attrs) cost() int64 {
	const (
		fixed        = 256
		perCommunity = 16
		perIPv6      = 128 // the address in a wide community is stored apart
	)
	bytes := fixed + len(a.others().encoded) + perCommunity*cap(a.Communities)
	for _, c := range a.Communities {
		if c.Wide() {
			bytes += perIPv6
		}
	}
	if a.PMSI != nil {
		bytes += cap(a.PMSI.ID)
	}
	return int64(bytes)
}
