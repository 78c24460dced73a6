package slab

import (
	"iter"
	"math/bits"
	"sync"
)

const wordsPerPage = 64

// A Set is a set of IDs at one bit each. As a work list it cannot outgrow its table, however often an entry changes.
// The zero value is empty.
type Set struct {
	pages  []*page
	count  int
	cursor ID // the last that was popped. Pop goes round from there, so that busy low IDs cannot starve high ones
}

type page struct {
	filled uint64 // which words are not zero
	words  [wordsPerPage]uint64
}

// Most sets are empty at any moment, so they share the pages.
var emptyPages = sync.Pool{New: func() any { return new(page) }}

// pageOf returns nil if the page of a word is empty.
func (s *Set) pageOf(w Word) *page {
	index := int(w.number / wordsPerPage)
	if index >= len(s.pages) {
		return nil
	}
	return s.pages[index]
}

// Len returns the number of IDs in the set.
func (s *Set) Len() int { return s.count }

// Has reports whether id is in the set.
func (s *Set) Has(id ID) bool {
	w := wordOf(id)
	p := s.pageOf(w)
	return p != nil && p.words[w.number%wordsPerPage]&w.bits != 0
}

// Add adds id and reports whether it is new.
func (s *Set) Add(id ID) bool { return !s.AddWord(wordOf(id)).IsEmpty() }

// AddWord adds at least one ID, and returns those that are new.
func (s *Set) AddWord(w Word) (added Word) {
	p, position := s.pageOf(w), w.number%wordsPerPage
	if p == nil {
		p = s.addPage(int(w.number / wordsPerPage))
	}
	added = Word{w.number, w.bits &^ p.words[position]}
	p.words[position] |= w.bits
	p.filled |= 1 << position
	s.count += added.Len()
	return added
}

func (s *Set) addPage(index int) *page {
	for index >= len(s.pages) {
		s.pages = append(s.pages, nil)
	}
	s.pages[index] = emptyPages.Get().(*page)
	return s.pages[index]
}

// Remove removes id and reports whether it was there.
func (s *Set) Remove(id ID) bool { return !s.RemoveWord(wordOf(id)).IsEmpty() }

// RemoveWord removes IDs, and returns those that were there.
func (s *Set) RemoveWord(w Word) (removed Word) {
	p, position := s.pageOf(w), w.number%wordsPerPage
	if p == nil {
		return Word{number: w.number}
	}
	removed = Word{w.number, w.bits & p.words[position]}
	s.count -= removed.Len()
	p.words[position] &^= w.bits
	if p.words[position] == 0 {
		p.filled &^= 1 << position
	}
	if p.filled == 0 {
		s.pages[w.number/wordsPerPage] = nil
		emptyPages.Put(p)
	}
	return removed
}

// All yields the IDs in rising order. The set must not change meanwhile.
func (s *Set) All() iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for index, p := range s.pages {
			for i := 0; p != nil && i < wordsPerPage; i++ {
				for id := range (Word{ID(index*wordsPerPage + i), p.words[i]}).All() {
					if !yield(id) {
						return
					}
				}
			}
		}
	}
}

// Pop removes and returns the next ID in rising order, going round. It returns zero if the set is empty.
func (s *Set) Pop() ID {
	if s.count == 0 {
		return 0
	}
	s.cursor = s.next().First()
	s.Remove(s.cursor)
	return s.cursor
}

// PopWord is Pop for the next ID and those after it in its word. The set must not be empty.
func (s *Set) PopWord() Word {
	w := s.RemoveWord(s.next())
	s.cursor = w.number*wordSize + ID(bits.Len64(w.bits))
	return w
}

// next returns the first IDs after the cursor, going round.
func (s *Set) next() Word {
	wanted := Word{s.cursor / wordSize, ^uint64(0) << (s.cursor % wordSize)}
	for {
		index, position := wanted.number/wordsPerPage, wanted.number%wordsPerPage
		p := s.pageOf(wanted)
		if p != nil && p.words[position]&wanted.bits != 0 {
			return Word{wanted.number, p.words[position] & wanted.bits}
		}

		wanted.bits = ^uint64(0)
		switch {
		case p != nil && p.filled>>position > 1:
			wanted.number += 1 + ID(bits.TrailingZeros64(p.filled>>position>>1))
		case int(index)+1 < len(s.pages):
			wanted.number = (index + 1) * wordsPerPage
		default:
			wanted.number = 0
		}
	}
}
