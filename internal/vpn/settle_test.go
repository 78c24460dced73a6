package vpn

import (
	"testing"

	"sagw/internal/fib"
)

func TestNoStepChangesWhatAnEarlierOneFollows(t *testing.T) {
	var followed changes
	for i, step := range &steps {
		followed |= step.follows
		if step.mayChange&followed != 0 {
			t.Errorf("step %d changes %b too late", i, step.mayChange&followed)
		}
	}
	if all := endOfChanges - 1; followed != all {
		t.Errorf("no step follows %b", all&^followed)
	}
}

func TestEventOnlyMarksAndOnePassSettles(t *testing.T) {
	b := newBench(t, withVXLAN)
	b.setCutOff(false)
	b.SetKernelState(fib.KernelState{Works: true})
	deadline, _ := b.Deadline()
	if !b.health.CannotForward || deadline.After(b.now) || b.Drained(b.now) {
		t.Fatal("the event has done more than mark, or its mark is not due")
	}

	b.Settle(b.now)
	if b.health.CannotForward || b.health.YieldsDR || b.routes.IsEmpty() || b.changes != 0 {
		t.Errorf("after one pass the health is %+v, and %b is left", b.health, b.changes)
	}
}
