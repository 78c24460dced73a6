package slab

import (
	"iter"
	"maps"
)

// Links chain IDs into lists, at eight bytes each. An ID is in one list at most, and a list is known by its first ID. The
// zero value is empty.
type Links struct {
	links []link // by ID; links[0] takes the writes for no entry
	count int
}

type link struct{ prev, next ID }

// Push adds id to a list, and returns the list's new first ID. The first ID of an empty list is zero.
func (l *Links) Push(first, id ID) ID {
	for len(l.links) <= int(id) {
		l.links = append(l.links, link{})
	}
	l.links[id] = link{next: first}
	l.links[first].prev = id
	l.count++
	return id
}

// Unlink removes id from its list, and returns the list's new first ID.
func (l *Links) Unlink(first, id ID) ID {
	removed := l.links[id]
	l.links[removed.next].prev = removed.prev
	l.links[removed.prev].next = removed.next
	l.count--
	if l.count == 0 {
		l.links = nil // gives the memory back
	}
	if id == first {
		return removed.next
	}
	return first
}

// From yields the IDs of a list, which must not change meanwhile.
func (l *Links) From(first ID) iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for id := first; id != 0 && yield(id); {
			id = l.links[id].next
		}
	}
}

// Lists keeps a list of IDs for each key. An ID is under one key at most. The zero value is empty.
type Lists[K comparable] struct {
	first map[K]ID
	links Links
}

// Add adds an ID that is under no key.
func (l *Lists[K]) Add(key K, id ID) {
	if l.first == nil {
		l.first = map[K]ID{}
	}
	l.first[key] = l.links.Push(l.first[key], id)
}

// Remove removes an ID that is under key.
func (l *Lists[K]) Remove(key K, id ID) {
	first := l.links.Unlink(l.first[key], id)
	switch {
	case first != 0:
		l.first[key] = first
	case len(l.first) == 1:
		l.first = nil // a map never shrinks
	default:
		delete(l.first, key)
	}
}

// Of yields the IDs under a key, which must not change meanwhile.
func (l *Lists[K]) Of(key K) iter.Seq[ID] { return l.links.From(l.first[key]) }

// Keys yields the keys that have IDs.
func (l *Lists[K]) Keys() iter.Seq[K] { return maps.Keys(l.first) }

// Len returns the number of IDs under all keys.
func (l *Lists[K]) Len() int { return l.links.count }
