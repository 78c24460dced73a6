package fib

import (
	"errors"
	"slices"
	"testing"
	"time"
)

var errNoMemory = errors.New("cannot allocate memory")

func newRefusingRig(t *testing.T) *rig {
	r := newRig(t)
	r.refuses[flow] = errNoMemory
	r.set(flow, toSite)
	return r
}

func (r *rig) expectDistrust(after time.Duration, want bool, changes int) {
	r.t.Helper()
	r.wait(after)
	if r.IsDistrusted() != want || r.trustChanges != changes {
		r.t.Fatalf("distrusted: %v after %d changes, want %v after %d", r.IsDistrusted(), r.trustChanges, want, changes)
	}
}

func TestRefusedEntryIsRetriedUntilItIsTaken(t *testing.T) {
	r := newRefusingRig(t)
	r.wait(30 * time.Second)
	if !errors.Is(r.Refusal(flow), errNoMemory) || r.Refusal(otherFlow) != nil || r.Refusals() != 1 {
		t.Errorf("the refusal is %v, of %d", r.Refusal(flow), r.Refusals())
	}

	clear(r.refuses)
	r.wait(time.Hour)
	r.expectEntry(flow, toSite)
	var seconds []float64
	for _, at := range r.attempts {
		seconds = append(seconds, at.Sub(r.attempts[0]).Seconds())
	}
	if !slices.Equal(seconds, []float64{0, 1, 3, 7, 15, 23, 31}) || r.refused != 1 || r.accepted != 1 {
		t.Errorf("tried after %v s; told of %d refusals and %d ends", seconds, r.refused, r.accepted)
	}
}

func TestRetryBringsTheLatestEntry(t *testing.T) {
	for _, latest := range []Entry{toCore, {}} {
		r := newRig(t)
		r.set(flow, toNowhere)
		r.refuses[flow] = errNoMemory
		r.set(flow, toSite)
		r.set(flow, latest)
		clear(r.refuses)
		r.wait(time.Minute)
		r.expectEntry(flow, latest)
	}
}

func TestRetryDoesNotUndoAChangeThatIsQueued(t *testing.T) {
	for _, latest := range []Entry{toCore, {}} {
		r := newRefusingRig(t)
		clear(r.refuses)
		r.Set(flow, latest)
		r.wait(time.Minute)
		r.expectEntry(flow, latest)
	}
}

func TestOnlyALastingRefusalBringsDistrust(t *testing.T) {
	r := newRefusingRig(t)
	r.wait(2 * time.Second)
	clear(r.refuses)
	r.expectDistrust(time.Minute, false, 0)

	r.refuses[flow], r.refuses[otherFlow] = errNoMemory, errNoMemory
	r.set(flow, toCore)
	r.set(otherFlow, toCore)
	r.expectDistrust(3*time.Second, true, 1)
	delete(r.refuses, flow)
	r.expectDistrust(time.Minute, true, 1)
	delete(r.refuses, otherFlow)
	r.expectDistrust(8*time.Second, false, 2)
}

// If trust came back as soon as the partner had the flows, they would swing between the two.
func TestDistrustOutlastsTheFlowsThatLeft(t *testing.T) {
	r := newRefusingRig(t)
	r.wait(3 * time.Second)
	clear(r.refuses)
	r.set(flow, Entry{})
	r.expectDistrust(5*time.Minute-1, true, 1)
	r.expectDistrust(1, false, 2)
	r.expectIdle()
}

func TestNewPlaneStartsWithoutRefusals(t *testing.T) {
	r := newRefusingRig(t)
	r.wait(time.Minute)
	r.SetPlane(nil)
	r.expectIdle()
	r.SetPlane(r)
	if r.IsDistrusted() {
		t.Error("the new plane is distrusted")
	}

	r.set(flow, toSite)
	r.wait(3 * time.Second)
	clear(r.refuses)
	r.set(flow, Entry{})
	r.wait(5 * time.Minute)
	if r.IsDistrusted() {
		t.Error("the new plane is never trusted again")
	}
}
