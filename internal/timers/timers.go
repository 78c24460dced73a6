// Package timers keeps the timers of a state machine that has no clock of its own.
package timers

import (
	"container/heap"
	"time"
)

// batch is the most timers that one Advance fires, so that the owner's lock is not held for long.
const batch = 1000

// A Timer calls Fire when its time has come. The zero value is stopped. It must not be copied while it runs.
type Timer struct {
	Fire     func()
	at       time.Time
	position int // in the heap, plus one
}

// At returns the time that the timer was last set to.
func (t *Timer) At() time.Time { return t.at }

// IsRunning reports whether the timer has yet to fire.
func (t *Timer) IsRunning() bool { return t.position != 0 }

// A Queue holds the timers that are running. The zero value is empty.
type Queue struct{ running byTime }

// Set starts or moves a timer.
func (q *Queue) Set(t *Timer, at time.Time) {
	t.at = at
	if t.IsRunning() {
		heap.Fix(&q.running, t.position-1)
	} else {
		heap.Push(&q.running, t)
	}
}

// Stop does nothing to a timer that is not running.
func (q *Queue) Stop(t *Timer) {
	if t.IsRunning() {
		heap.Remove(&q.running, t.position-1)
	}
}

// Deadline returns when the earliest timer is due, if any is running.
func (q *Queue) Deadline() (deadline time.Time, ok bool) {
	if len(q.running) == 0 {
		return time.Time{}, false
	}
	return q.running[0].at, true
}

// Advance fires one batch of the timers that are due, the earliest first.
func (q *Queue) Advance(now time.Time) {
	for range batch {
		deadline, ok := q.Deadline()
		if !ok || deadline.After(now) {
			return
		}
		t := q.running[0]
		q.Stop(t)
		t.Fire()
	}
}

type byTime []*Timer

func (h byTime) Len() int           { return len(h) }
func (h byTime) Less(i, j int) bool { return h[i].at.Before(h[j].at) }

func (h byTime) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].position, h[j].position = i+1, j+1
}

func (h *byTime) Push(x any) {
	added := x.(*Timer)
	*h = append(*h, added)
	added.position = len(*h)
}

func (h *byTime) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], t.position = nil, 0
	*h = (*h)[:last]
	if last == 0 {
		*h = nil // gives the memory back
	}
	return t
}
