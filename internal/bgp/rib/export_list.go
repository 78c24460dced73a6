package rib

import (
	"cmp"
	"slices"
	"sync"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

// An advertList is routes in the form in which they are sent, copied out of the table so that the lock is not held to
// make UPDATEs of them.
type advertList struct {
	runs  []run
	bytes []byte
}

// A run is neighbouring routes with the same attributes. Withdrawals have none, and are of group zero.
type run struct {
	attrs      *wire.Attrs
	group      slab.ID
	family     wire.Family
	start, end int // in bytes
}

// Most peers are idle at any moment, so they share the lists.
var advertLists = sync.Pool{New: func() any { return &advertList{bytes: make([]byte, 0, 24*batch)} }}

func (l *advertList) recycle() {
	clear(l.runs)
	l.runs, l.bytes = l.runs[:0], l.bytes[:0]
	advertLists.Put(l)
}

// add lists routes whose bytes have been appended.
func (l *advertList) add(next run) {
	last := len(l.runs) - 1
	if last >= 0 && l.runs[last].isLike(&next) {
		l.runs[last].end = next.end
	} else {
		l.runs = append(l.runs, next)
	}
}

func (r *run) isLike(other *run) bool { return r.group == other.group && r.family == other.family }

// writeTo packs routes with equal attributes together. Announcements come before withdrawals, so that a route
// that moves to another NLRI is never missing. It returns how many routes had to be withdrawn for their size.
func (l *advertList) writeTo(w *wire.UpdateWriter, to wire.Audience) int {
	slices.SortFunc(l.runs, func(a, b run) int {
		return cmp.Or(cmp.Compare(b.group, a.group), cmp.Compare(a.family, b.family), a.start-b.start)
	})
	for i, r := range l.runs {
		continues := i > 0 && r.isLike(&l.runs[i-1])
		if !continues {
			w.End()
			w.Begin(r.family, r.attrs, to)
		}
		w.Add(l.bytes[r.start:r.end])
	}
	w.End()
	return w.WithdrawTooLong()
}
