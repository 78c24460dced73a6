package slab

import (
	"iter"
	"math/bits"
)

const wordSize = 64

// A Word is some of 64 neighbouring IDs, which sets and slabs can handle in one step. Two words can be combined only if
// one was made from the other.
type Word struct {
	number ID // word zero starts at ID 1
	bits   uint64
}

func wordOf(id ID) Word { return Word{(id - 1) / wordSize, 1 << ((id - 1) % wordSize)} }

// IsEmpty reports whether it has no ID.
func (w Word) IsEmpty() bool { return w.bits == 0 }

// Len returns the number of IDs.
func (w Word) Len() int { return bits.OnesCount64(w.bits) }

// Has reports whether it has id.
func (w Word) Has(id ID) bool { return wordOf(id).number == w.number && wordOf(id).bits&w.bits != 0 }

// First returns the lowest ID of a word that is not empty.
func (w Word) First() ID { return w.number*wordSize + ID(bits.TrailingZeros64(w.bits)) + 1 }

// All yields the IDs in rising order.
func (w Word) All() iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for rest := w; !rest.IsEmpty() && yield(rest.First()); {
			rest.bits &= rest.bits - 1
		}
	}
}

// Below returns the IDs that are lower than one of them.
func (w Word) Below(id ID) Word { return Word{w.number, w.bits & (wordOf(id).bits - 1)} }

// And returns the IDs that are in both words.
func (w Word) And(other Word) Word { return Word{w.number, w.bits & other.bits} }

// Or returns the IDs that are in either word.
func (w Word) Or(other Word) Word { return Word{w.number, w.bits | other.bits} }

// Without returns the IDs that are not in the other word.
func (w Word) Without(other Word) Word { return Word{w.number, w.bits &^ other.bits} }

// A Batch collects IDs that are to be added to many sets.
type Batch []Word

// Add adds id.
func (b *Batch) Add(id ID) {
	w, last := wordOf(id), len(*b)-1
	if last >= 0 && (*b)[last].number == w.number {
		(*b)[last].bits |= w.bits
	} else {
		*b = append(*b, w)
	}
}
