package meshgroup

import (
	"encoding/binary"
	"iter"
	"net/netip"

	"sagw/internal/slab"
)

// A Kind is a way of learning a source.
type Kind uint8

// The kinds, in order of preference.
const (
	Register Kind = iota
	MSDP
	BGP
	kindCount

	withdrawn = kindCount // not a source, but the memory of a withdrawn route
)

func (k Kind) String() string { return [...]string{"register", "msdp", "bgp", "withdrawn"}[k] }

// A key is an IPv4 group and source. For IPv6 the group is zero, and the source a number in Table.wide. Keys and
// entries hold no pointers, so the garbage collector never looks into the table.
type key uint64

func narrowKey(sg SG) key {
	source, group := sg.Source.As4(), sg.Group.As4()
	return key(binary.BigEndian.Uint32(group[:]))<<32 | key(binary.BigEndian.Uint32(source[:]))
}

func (k key) isWide() bool { return k>>32 == 0 }

func isNarrow(sg SG) bool { return sg.Source.Is4() && sg.Group.Is4() && !sg.Group.IsUnspecified() }

// A wideKey is an IPv6 source and group.
type wideKey struct{ source, group [16]byte }

func wideKeyOf(sg SG) wideKey { return wideKey{sg.Source.As16(), sg.Group.As16()} }

func (t *Table) sg(k key) (sg SG) {
	sg.Source, sg.Group = t.addresses(k)
	return sg
}

// addresses is sg for the loops that run for each source: two addresses stay in registers, and an SG does not.
func (t *Table) addresses(k key) (source, group netip.Addr) {
	if k.isWide() {
		wide := &t.wide.At(slab.ID(k)).Key
		return netip.AddrFrom16(wide.source), netip.AddrFrom16(wide.group)
	}
	return addressOf(uint32(k)), addressOf(uint32(k >> 32))
}

func addressOf(n uint32) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)})
}

func (t *Table) find(sg SG) slab.ID {
	if isNarrow(sg) {
		return t.entries.Find(narrowKey(sg))
	}
	return t.entries.Find(key(t.wide.Find(wideKeyOf(sg))))
}

func (t *Table) insert(sg SG) (id slab.ID, added bool) {
	t.entries.Prefetch()
	if isNarrow(sg) {
		return t.entries.Insert(narrowKey(sg))
	}
	number, _ := t.wide.Insert(wideKeyOf(sg))
	return t.entries.Insert(key(number))
}

func (t *Table) delete(id slab.ID) {
	if k := t.entries.At(id).Key; k.isWide() {
		t.wide.Delete(slab.ID(k))
	}
	t.entries.Delete(id)
}

// Expect may be called for the sources of a batch of SetRoutes calls before the first of them. In a large table that
// makes them faster, and it has no other effect.
func (t *Table) Expect(sg SG) {
	if isNarrow(sg) {
		t.entries.Expect(narrowKey(sg))
	}
}

type entry struct {
	first     origin
	routeRP   [4]byte
	kinds     uint8 // one bit for each Kind among the origins
	wanted    bool  // it should be a route
	announced bool  // NextRoutes has said that it is
}

// An origin is one way in which a source was learned.
type origin struct {
	attrs   slab.ID
	expires tick
	next    slab.ID
}

func (t *Table) origins(e *entry) iter.Seq2[*origin, *originAttrs] {
	return func(yield func(*origin, *originAttrs) bool) {
		if e.first.attrs == 0 {
			return
		}
		for o := &e.first; yield(o, t.attrsOf(o)) && o.next != 0; {
			o = t.extra.At(o.next)
		}
	}
}

// findOrigin returns the first origin that matches, and how many do.
func (t *Table) findOrigin(e *entry, match func(*originAttrs) bool) (found *origin, count int) {
	for o, attrs := range t.origins(e) {
		if match(attrs) {
			if count++; found == nil {
				found = o
			}
		}
	}
	return found, count
}

func (t *Table) addOrigin(id slab.ID, attrs *originAttrs, expires tick) {
	e := &t.entries.At(id).Value
	var next slab.ID
	if e.first.attrs != 0 {
		var moved *origin
		next, moved = t.extra.New()
		*moved = e.first
	}
	e.first = origin{attrs: t.holdAttrs(attrs), expires: expires, next: next}
	t.expireAt(id, expires)
}

// removeOrigins removes the origins for which doomed returns true.
func (t *Table) removeOrigins(e *entry, doomed func(*origin, *originAttrs) bool) {
	var previous *origin
	for o := &e.first; o.attrs != 0; {
		next := o.next
		if !doomed(o, t.attrsOf(o)) {
			if next == 0 {
				return
			}
			previous, o = o, t.extra.At(next)
			continue
		}
		if attrs := t.attrsOf(o); attrs.kind != withdrawn {
			t.scratch.lastRemoved = *attrs
		}
		t.releaseAttrs(o.attrs)
		switch {
		case next != 0:
			*o = *t.extra.At(next)
			t.extra.Free(next)
		case previous != nil:
			t.extra.Free(previous.next)
			previous.next = 0
			return
		default:
			*o = origin{}
		}
	}
}
