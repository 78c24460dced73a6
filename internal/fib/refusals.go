package fib

import (
	"time"

	"sagw/internal/mcast"
	"sagw/internal/timers"
)

const (
	// The pause between two attempts doubles, from the first of these to the second.
	firstRetry, slowestRetry = time.Second, 8 * time.Second
	// distrustAfter is how long a refusal must last for another gateway to be asked to take over.
	distrustAfter = 3 * time.Second
	// distrustTime is for how long that holds once the flows have left. Only their return can show whether the kernel takes them.
	distrustTime = 5 * time.Minute
)

// A refusal is an entry that the kernel has not taken, or not the whole of it. The zero entry is a removal.
type refusal struct {
	entry Entry
	cause error
	since time.Time
	pause time.Duration
	retry timers.Timer
}

// Answer records what the kernel said of an entry from Take. A refused one is queued again until it is taken or replaced.
func (t *Table) Answer(now time.Time, flow Flow, cause error) {
	r := t.refusals[flow.SG]
	switch {
	case cause != nil && r == nil:
		r = t.addRefusal(now, flow.SG)
		r.entry, r.cause = flow.Entry, cause
		t.hooks.Refused(flow.SG, cause)
	case cause != nil:
		r.entry, r.cause = flow.Entry, cause
	case r != nil:
		t.endRefusal(now, flow, r)
	}
	if cause != nil && !r.retry.IsRunning() {
		t.timers.Set(&r.retry, now.Add(r.pause))
		r.pause = min(2*r.pause, slowestRetry)
	}
	if cause != nil && timers.HasLasted(r.since, now, distrustAfter) {
		t.setDistrust(true)
	}
	t.follow(now, flow)
}

func (t *Table) addRefusal(now time.Time, sg mcast.SG) *refusal {
	if t.refusals == nil {
		t.refusals = map[mcast.SG]*refusal{}
	}
	r := &refusal{since: now, pause: firstRetry}
	r.retry.Fire = func() { t.Set(sg, r.entry) }
	t.refusals[sg] = r
	return r
}

func (t *Table) endRefusal(now time.Time, flow Flow, r *refusal) {
	t.timers.Stop(&r.retry)
	delete(t.refusals, flow.SG)
	t.hooks.Accepted(flow.SG)

	hasLeftUntried := r.entry.leadsSomewhere() && !flow.leadsSomewhere()
	if hasLeftUntried && t.isDistrusted {
		t.timers.Set(&t.trustAgain, now.Add(distrustTime))
	}
	t.trustIfClear()
}

func (t *Table) trustIfClear() {
	if len(t.refusals) == 0 && !t.trustAgain.IsRunning() {
		t.setDistrust(false)
	}
}

func (t *Table) setDistrust(isDistrusted bool) {
	if t.isDistrusted != isDistrusted {
		t.isDistrusted = isDistrusted
		t.hooks.TrustChanged()
	}
}

// Refusal returns why the kernel lacks a flow's entry, if it does.
func (t *Table) Refusal(sg mcast.SG) error {
	if r := t.refusals[sg]; r != nil {
		return r.cause
	}
	return nil
}

// Refusals returns the number of entries that the kernel refuses at present.
func (t *Table) Refusals() int { return len(t.refusals) }

// IsDistrusted reports whether the kernel keeps refusing flows, or did so until they left.
func (t *Table) IsDistrusted() bool { return t.isDistrusted }
