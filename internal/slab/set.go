package slab

import "math/bits"

const (
	wordsPerPage = 64
	pageSize     = 64 * wordsPerPage
)

// A Set is a set of IDs at one bit each. As a work list it cannot outgrow its table, however often an entry changes.
// The zero value is empty.
type Set struct {
	pages  []*page
	spare  *page
	count  int
	cursor ID // Pop goes round from here, so that busy low IDs cannot starve high ones
}

type page struct {
	filled uint64 // which words are not zero
	words  [wordsPerPage]uint64
}

// A word is some of 64 neighbouring IDs.
type word struct {
	number ID
	bits   uint64
}

func wordOf(id ID) word { return word{id / 64, 1 << (id % 64)} }

// A Batch collects IDs that are to be added to many sets.
type Batch []word

// Add adds id.
func (b *Batch) Add(id ID) {
	w, last := wordOf(id), len(*b)-1
	if last >= 0 && (*b)[last].number == w.number {
		(*b)[last].bits |= w.bits
	} else {
		*b = append(*b, w)
	}
}

// Len returns the number of IDs in the set.
func (s *Set) Len() int { return s.count }

// Has reports whether id is in the set.
func (s *Set) Has(id ID) bool {
	index := int(id / pageSize)
	return index < len(s.pages) && s.pages[index] != nil && s.pages[index].words[id/64%64]&(1<<(id%64)) != 0
}

// Add adds id and reports whether it is new.
func (s *Set) Add(id ID) bool { return s.addWord(wordOf(id)) > 0 }

// AddBatch adds many IDs, faster than Add does where they are neighbours.
func (s *Set) AddBatch(b Batch) {
	for _, w := range b {
		s.addWord(w)
	}
}

// addWord returns how many of the IDs are new.
func (s *Set) addWord(w word) int {
	index := int(w.number / wordsPerPage)
	if index >= len(s.pages) || s.pages[index] == nil {
		s.addPage(index)
	}
	p, place := s.pages[index], w.number%wordsPerPage
	added := bits.OnesCount64(w.bits &^ p.words[place])
	p.words[place] |= w.bits
	p.filled |= 1 << place
	s.count += added
	return added
}

func (s *Set) addPage(index int) {
	for index >= len(s.pages) {
		s.pages = append(s.pages, nil)
	}
	if s.spare == nil {
		s.spare = new(page)
	}
	s.pages[index], s.spare = s.spare, nil
}

// Remove removes id and reports whether it was there.
func (s *Set) Remove(id ID) bool {
	isThere := s.Has(id)
	if isThere {
		s.remove(id)
	}
	return isThere
}

func (s *Set) remove(id ID) {
	p, place := s.pages[id/pageSize], id/64%wordsPerPage
	s.count--
	p.words[place] &^= 1 << (id % 64)
	if p.words[place] == 0 {
		p.filled &^= 1 << place
	}
	if p.filled == 0 {
		s.spare, s.pages[id/pageSize] = p, nil
	}
}

// Pop removes and returns the next ID in rising order, going round. It returns zero if the set is empty.
func (s *Set) Pop() ID {
	if s.count == 0 {
		return 0
	}
	for id := s.cursor; ; id = (id/pageSize + 1) * pageSize {
		if int(id/pageSize) >= len(s.pages) {
			id = 0
		}
		p := s.pages[id/pageSize]
		if p == nil {
			continue
		}
		word := int(id / 64 % 64)
		rest := p.words[word] >> (id % 64) << (id % 64)
		if rest == 0 {
			later := p.filled >> word >> 1
			if later == 0 {
				continue
			}
			word += 1 + bits.TrailingZeros64(later)
			rest = p.words[word]
		}
		s.cursor = id/pageSize*pageSize + ID(word*64+bits.TrailingZeros64(rest))
		s.remove(s.cursor)
		s.cursor++
		return s.cursor - 1
	}
}
