// Package slab holds tables of millions of entries. Unlike a Go map, they give each entry a small stable number that
// sets and cursors can refer to, can be walked across lock releases, and return their memory as they empty.
package slab

import (
	"cmp"
	"iter"
	"math/bits"
)

// An ID numbers an entry. Zero is no entry.
type ID uint32

const (
	chunkBits     = 8
	chunkSize     = 1 << chunkBits
	wordsPerChunk = chunkSize / wordSize
	// The first few values are kept apart, so that a small table needs no whole chunk.
	fewValues = 8
)

// A Slab stores values at stable addresses. The zero value is empty.
type Slab[T any] struct {
	few       *[fewValues]T
	chunks    []chunk[T]
	firstFree int // no chunk below this one has room
	spare     *[chunkSize]T
	count     int
}

type chunk[T any] struct {
	values *[chunkSize]T // apart from the bitmap, so that it fills an allocator size class
	used   [wordsPerChunk]uint64
	count  int
}

// New returns a zero value under the lowest free ID, which keeps the entries dense.
func (s *Slab[T]) New() (ID, *T) {
	for s.firstFree < len(s.chunks) && s.chunks[s.firstFree].count == chunkSize {
		s.firstFree++
	}
	if s.firstFree == len(s.chunks) {
		s.chunks = append(s.chunks, chunk[T]{})
	}
	c := &s.chunks[s.firstFree]
	word := 0
	for c.used[word] == ^uint64(0) {
		word++
	}
	slot := word*64 + bits.TrailingZeros64(^c.used[word])
	c.used[word] |= 1 << (slot % 64)
	c.count++
	s.count++

	id := ID(s.firstFree*chunkSize + slot + 1)
	switch {
	case s.few == nil:
		s.few = new([fewValues]T)
	case id <= fewValues || c.values != nil:
	case s.spare != nil:
		c.values, s.spare = s.spare, nil
	default:
		c.values = new([chunkSize]T)
	}
	return id, s.At(id)
}

// At returns the value of an ID that is in use.
func (s *Slab[T]) At(id ID) *T {
	if id <= fewValues {
		return &s.few[id-1]
	}
	return &s.chunks[(id-1)>>chunkBits].values[(id-1)%chunkSize]
}

// Has reports whether id is in use.
func (s *Slab[T]) Has(id ID) bool {
	index, slot := int((id-1)>>chunkBits), (id-1)%chunkSize
	return index < len(s.chunks) && s.chunks[index].used[slot/64]&(1<<(slot%64)) != 0
}

// InUse returns those IDs of a word that are in use.
func (s *Slab[T]) InUse(w Word) Word {
	index := int(w.number / wordsPerChunk)
	if index >= len(s.chunks) {
		return Word{number: w.number}
	}
	return Word{w.number, w.bits & s.chunks[index].used[w.number%wordsPerChunk]}
}

// Free releases an ID that is in use.
func (s *Slab[T]) Free(id ID) {
	index, slot := int((id-1)>>chunkBits), (id-1)%chunkSize
	c := &s.chunks[index]
	var zero T
	*s.At(id) = zero
	c.used[slot/64] &^= 1 << (slot % 64)
	c.count--
	s.count--
	s.firstFree = min(s.firstFree, index)
	if c.count == 0 {
		s.spare, c.values = cmp.Or(c.values, s.spare), nil
		for len(s.chunks) > 0 && s.chunks[len(s.chunks)-1].count == 0 {
			s.chunks = s.chunks[:len(s.chunks)-1]
		}
		s.firstFree = min(s.firstFree, len(s.chunks))
	}
}

// Len returns the number of IDs in use.
func (s *Slab[T]) Len() int { return s.count }

// End returns an ID above all that are in use.
func (s *Slab[T]) End() ID { return ID(len(s.chunks)*chunkSize + 1) }

// Range yields the IDs in use from first up to, but not including, end. The slab may change meanwhile.
func (s *Slab[T]) Range(first, end ID) iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for id := max(first, 1); id < min(end, s.End()); id++ {
			if s.Has(id) && !yield(id) {
				return
			}
		}
	}
}

// Step visits the IDs in use among the n from cursor on. It returns the next cursor, or zero after the last ID. A walk
// starts at cursor 1 and visits every entry that exists throughout it once.
func (s *Slab[T]) Step(cursor ID, n int, visit func(ID)) ID {
	end := cursor + ID(n)
	for id := range s.Range(cursor, end) {
		visit(id)
	}
	if end >= s.End() {
		return 0
	}
	return end
}

// StepByWords is Step for the words that have the n IDs from cursor on. The cursor must be 1, or one that it returned.
func (s *Slab[T]) StepByWords(cursor ID, n int, visit func(Word)) ID {
	for end := cursor + ID(n); cursor < end; cursor += wordSize {
		visit(s.InUse(Word{wordOf(cursor).number, ^uint64(0)}))
	}
	if cursor >= s.End() {
		return 0
	}
	return cursor
}
