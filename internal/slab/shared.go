package slab

// Shared holds values that many entries have in common, each once, and counts their users. Unlike a Table it needs no
// key beside each value. The zero value is empty.
type Shared[T any] struct {
	values Slab[counted[T]]
	index  index
}

type counted[T any] struct {
	value       T
	hash, users uint32
}

// Hold adds a user to the value with a hash that isWanted. If there is none it adds a zero value, for the caller to fill.
func (s *Shared[T]) Hold(hash uint32, isWanted func(*T) bool) (id ID, added bool) {
	s.index.fit(s.Len())
	r := s.index.ringFor(hash)
	found := &r.slots[r.find(hash, func(id ID) bool { return isWanted(s.At(id)) })]
	added = found.id == 0
	if added {
		id, c := s.values.New()
		c.hash = hash
		*found = slot{hash, id}
	}
	s.Retain(found.id)
	return found.id, added
}

// Retain adds a user to a value that has one.
func (s *Shared[T]) Retain(id ID) { s.values.At(id).users++ }

// Release takes a user from a value. If that was the last, it removes the value and returns it.
func (s *Shared[T]) Release(id ID) (removed T, wasLast bool) {
	c := s.values.At(id)
	c.users--
	if c.users > 0 {
		return removed, false
	}

	removed = c.value
	r := s.index.ringFor(c.hash)
	r.vacate(r.find(c.hash, func(other ID) bool { return other == id }))
	s.values.Free(id)
	s.index.fit(s.Len())
	return removed, true
}

// At returns a value that has users.
func (s *Shared[T]) At(id ID) *T { return &s.values.At(id).value }

// Has reports whether id names a value.
func (s *Shared[T]) Has(id ID) bool { return s.values.Has(id) }

// Len returns the number of distinct values.
func (s *Shared[T]) Len() int { return s.values.Len() }
