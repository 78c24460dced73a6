package tib

import (
	"time"

	"sagw/internal/slab"
	"sagw/internal/timers"
)

// nextTimer returns the earliest of the flow's times that are still to come, or zero.
func (f *state) nextTimer(now time.Time) (next time.Time) {
	for _, at := range []time.Time{f.pruneAt, f.withdrawAt, f.inactiveAt, f.unwantedAt, f.switchAt} {
		isEarlier := next.IsZero() || at.Before(next)
		if at.After(now) && isEarlier {
			next = at
		}
	}
	return next
}

// setTimer has a flow worked out again at some time. The zero time stops that.
func (t *Table) setTimer(id slab.ID, at time.Time) {
	f := &t.trees.At(id).Value
	switch {
	case !at.IsZero():
		if f.timer == nil {
			f.timer = &timers.Timer{Fire: func() { t.stale.Add(id) }}
		}
		t.timers.Set(f.timer, at)
	case f.timer != nil:
		t.timers.Stop(f.timer)
		f.timer = nil
	}
}
