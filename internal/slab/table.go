package slab

import "hash/maphash"

const (
	minSlots    = 16
	cachedSlots = 1 << 15 // an index smaller than this stays in the processor's cache
	maxExpected = 4096
	usualProbes = 7 // so many slots after its home, which may be in the next cache line, most lookups have ended
)

// The seed differs in each process, so a peer cannot choose keys that collide.
var seed = maphash.MakeSeed()

// An Entry is a key with its value.
type Entry[K comparable, V any] struct {
	Value V // first, since an empty struct at the end would be padded
	Key   K
}

// A Table is a Slab with an index by key. Add and remove entries with Insert and Delete only. The zero value is empty.
type Table[K comparable, V any] struct {
	Slab[Entry[K, V]]
	index index

	expected []uint32 // hashes
	touched  ID       // keeps the compiler from removing the loads of Prefetch
}

func hash[K comparable](key K) uint32 { return uint32(maphash.Comparable(seed, key) >> 32) }

// probe returns the position of key in a ring, or of the empty slot where it belongs.
func (t *Table[K, V]) probe(r *ring, key *K, h uint32) int {
	return r.find(h, func(id ID) bool { return t.At(id).Key == *key })
}

// Expect names a key that is about to be looked up.
func (t *Table[K, V]) Expect(key K) {
	if t.index.size() >= cachedSlots && len(t.expected) < maxExpected {
		t.expected = append(t.expected, hash(key))
	}
}

// Prefetch loads the slots of the expected keys. In a large table each lookup would wait for memory in turn; in this
// loop the processor waits for many at once, some twenty times faster.
func (t *Table[K, V]) Prefetch() {
	var sum ID
	for _, h := range t.expected {
		r := t.index.ringFor(h)
		home := r.home(h)
		sum += r.slots[home].id + r.slots[r.wrap(home+usualProbes)].id
	}
	t.expected, t.touched = t.expected[:0], sum
}

// Find returns the ID of key, or zero.
func (t *Table[K, V]) Find(key K) ID {
	if t.Len() == 0 {
		return 0
	}
	h := hash(key)
	r := t.index.ringFor(h)
	return r.slots[t.probe(r, &key, h)].id
}

// Insert returns the ID of key, adding the key with a zero value if it is new.
func (t *Table[K, V]) Insert(key K) (id ID, added bool) {
	t.index.fit(t.Len())
	h := hash(key)
	r := t.index.ringFor(h)
	s := &r.slots[t.probe(r, &key, h)]
	if s.id != 0 {
		return s.id, false
	}
	id, entry := t.New()
	entry.Key, *s = key, slot{h, id}
	return id, true
}

// Delete removes an entry.
func (t *Table[K, V]) Delete(id ID) {
	key := &t.At(id).Key
	h := hash(*key)
	r := t.index.ringFor(h)
	r.vacate(t.probe(r, key, h))
	t.Free(id)
	t.index.fit(t.Len())
}
