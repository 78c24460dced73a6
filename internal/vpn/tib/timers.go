package tib

import (
	"container/heap"
	"time"

	"sagw/internal/mcast"
	"sagw/internal/slab"
)

// timers is a heap of the flows whose prune or withdrawal waits for a time. Waiting costs nothing.
type timers struct {
	flows   *slab.Table[mcast.SG, flow]
	entries []timer
}

type timer struct {
	at   time.Time
	flow slab.ID
}

// nextTimer returns the earlier of the flow's times that are still to come, or zero.
func (f *flow) nextTimer(now time.Time) (next time.Time) {
	for _, at := range []time.Time{f.pruneAt, f.withdrawAt, f.inactiveAt, f.unwantedAt, f.switchAt} {
		isEarlier := next.IsZero() || at.Before(next)
		if at.After(now) && isEarlier {
			next = at
		}
	}
	return next
}

// set starts or moves a flow's timer. The zero time stops it.
func (h *timers) set(id slab.ID, at time.Time) {
	slot := int(h.flows.At(id).Value.timerSlot)
	switch {
	case slot == 0 && at.IsZero():
	case slot == 0:
		heap.Push(h, timer{at, id})
	case at.IsZero():
		heap.Remove(h, slot-1)
	default:
		h.entries[slot-1].at = at
		heap.Fix(h, slot-1)
	}
}

// next returns the earliest time, or zero.
func (h *timers) next() time.Time {
	if len(h.entries) == 0 {
		return time.Time{}
	}
	return h.entries[0].at
}

// pop stops the earliest timer, and returns its flow.
func (h *timers) pop() slab.ID { return heap.Pop(h).(timer).flow }

func (h *timers) Len() int           { return len(h.entries) }
func (h *timers) Less(i, j int) bool { return h.entries[i].at.Before(h.entries[j].at) }

func (h *timers) Swap(i, j int) {
	h.entries[i], h.entries[j] = h.entries[j], h.entries[i]
	h.flows.At(h.entries[i].flow).Value.timerSlot = uint32(i + 1)
	h.flows.At(h.entries[j].flow).Value.timerSlot = uint32(j + 1)
}

func (h *timers) Push(x any) {
	added := x.(timer)
	h.entries = append(h.entries, added)
	h.flows.At(added.flow).Value.timerSlot = uint32(len(h.entries))
}

func (h *timers) Pop() any {
	last := h.entries[len(h.entries)-1]
	h.entries = h.entries[:len(h.entries)-1]
	if len(h.entries) == 0 {
		h.entries = nil // gives the memory back
	}
	h.flows.At(last.flow).Value.timerSlot = 0
	return last
}
