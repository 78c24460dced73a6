package bgp

import (
	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

// A key is a route's canonical bytes. It holds the last ten itself, which in an IPv4 MCAST-VPN route are the source
// and group. Those before, such as the type and RD, are stored once for all routes that share them.
type key struct {
	head   slab.ID
	tail   [tailSize]byte
	size   uint8 // of the tail
	family wire.Family
}

const tailSize = 10

type head struct{ routes int }

// keyOf returns a key whose head is zero if no route has that head yet, unless create is set.
func (r *rib) keyOf(route *wire.Route, create bool) key {
	split := max(0, len(route.Bytes)-tailSize)
	if start := route.Bytes[:split]; !r.heads.Has(r.lastHead) || r.heads.At(r.lastHead).Key != string(start) {
		if create {
			r.lastHead, _ = r.heads.Insert(string(start))
		} else {
			r.lastHead = r.heads.Find(string(start))
		}
	}
	k := key{head: r.lastHead, family: route.Family}
	k.size = uint8(copy(k.tail[:], route.Bytes[split:]))
	return k
}

// expect names a route that find will be asked for after the next Prefetch.
func (r *rib) expect(route *wire.Route) { r.dests.Expect(r.keyOf(route, false)) }

// find returns the route's entry. Without create, that is zero if there is none.
func (r *rib) find(route *wire.Route, create bool) slab.ID {
	k := r.keyOf(route, create)
	if !create {
		return r.dests.Find(k)
	}
	id, added := r.dests.Insert(k)
	if added {
		r.countUnderHead(&k, +1)
	}
	return id
}

// countUnderHead counts a route that comes or goes, and frees a head that has none left.
func (r *rib) countUnderHead(k *key, change int) {
	h := r.heads.At(k.head)
	before := h.Value.routes
	h.Value.routes += change
	if before == 0 || h.Value.routes == 0 {
		r.sharedTrees.count(h.Key, change)
	}
	if h.Value.routes == 0 {
		r.heads.Delete(k.head)
	}
}

// bytes returns the canonical bytes of an entry. They are valid until the next call.
func (r *rib) bytes(k *key) []byte {
	r.scratch = r.appendBytes(r.scratch[:0], k)
	return r.scratch
}

func (r *rib) appendBytes(b []byte, k *key) []byte {
	b = append(b, r.heads.At(k.head).Key...)
	return append(b, k.tail[:k.size]...)
}

func (r *rib) freeIfUnused(id slab.ID) {
	e := r.dests.At(id)
	if e.Value.first.attrs != 0 || e.Value.pins > 0 {
		return
	}
	r.countUnderHead(&e.Key, -1)
	r.dests.Delete(id)
}
