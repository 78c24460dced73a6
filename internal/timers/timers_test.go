package timers

import (
	"slices"
	"testing"
	"time"
)

func TestTimersFireInOrderAndInBatches(t *testing.T) {
	var q Queue
	var fired []int
	start, all := time.Unix(1e9, 0), make([]Timer, batch+3)
	for i := range all {
		all[i].Fire = func() { fired = append(fired, i) }
		q.Set(&all[i], start.Add(time.Duration(len(all)-i)))
	}
	q.Stop(&all[1])
	q.Set(&all[0], start)

	q.Advance(start.Add(time.Second))
	if len(fired) != batch || fired[0] != 0 || fired[1] != len(all)-1 {
		t.Fatalf("%d have fired, first %v", len(fired), fired[:2])
	}
	q.Advance(start.Add(time.Second))
	if _, isRunning := q.Deadline(); isRunning || len(fired) != len(all)-1 || slices.Contains(fired, 1) {
		t.Errorf("%d of %d have fired in the end", len(fired), len(all))
	}
}
