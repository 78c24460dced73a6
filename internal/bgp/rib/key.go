package rib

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
func (t *Table) keyOf(route *wire.Route, create bool) key {
	split := max(0, len(route.Bytes)-tailSize)
	if start := route.Bytes[:split]; !t.heads.Has(t.lastHead) || t.heads.At(t.lastHead).Key != string(start) {
		if create {
			t.lastHead, _ = t.heads.Insert(string(start))
		} else {
			t.lastHead = t.heads.Find(string(start))
		}
	}
	k := key{head: t.lastHead, family: route.Family}
	k.size = uint8(copy(k.tail[:], route.Bytes[split:]))
	return k
}

// find returns the route's entry. Without create, that is zero if there is none.
func (t *Table) find(route *wire.Route, create bool) slab.ID {
	k := t.keyOf(route, create)
	if !create {
		return t.dests.Find(k)
	}
	id, added := t.dests.Insert(k)
	if added {
		t.countUnderHead(&k, +1)
	}
	return id
}

// countUnderHead counts a route that comes or goes, and frees a head that has none left.
func (t *Table) countUnderHead(k *key, change int) {
	h := t.heads.At(k.head)
	before := h.Value.routes
	h.Value.routes += change
	if before == 0 || h.Value.routes == 0 {
		t.sharedTrees.count(h.Key, change)
	}
	if h.Value.routes == 0 {
		t.heads.Delete(k.head)
	}
}

// bytes returns the canonical bytes of an entry. They are valid until the next call.
func (t *Table) bytes(k *key) []byte {
	t.scratch = t.appendBytes(t.scratch[:0], k)
	return t.scratch
}

func (t *Table) appendBytes(b []byte, k *key) []byte {
	b = append(b, t.heads.At(k.head).Key...)
	return append(b, k.tail[:k.size]...)
}

func (t *Table) freeIfUnused(id slab.ID) {
	e := t.dests.At(id)
	if e.Value.first.attrs != 0 || e.Value.pins > 0 {
		return
	}
	t.countUnderHead(&e.Key, -1)
	t.dests.Delete(id)
}
