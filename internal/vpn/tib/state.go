package tib

import (
	"hash/maphash"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/slab"
	"sagw/internal/timers"
	"sagw/internal/vpn/upstream"
)

// The state of a tree is small, since most wait for no time, and have the same outcome as many others.
type state struct {
	received []receivedJoin
	*outcome               // shared, so only evaluate may change it, between beginDraft and endDraft
	*waits                 // nil if all are zero, except in evaluate
	timer    *timers.Timer // for the earliest of them; nil if none is to come

	isActive bool // its source is, or counts as if
	isSender bool // its source is a host whose DR we are
	isNew    bool // its first packet has just come in a Register, and on its source's LAN too
	feed     feed

	staysAtSite bool // the boundary denies it
}

type waits struct {
	pruneAt    time.Time // the last received join has gone, but counts until then
	withdrawAt time.Time // our route is no longer needed, but stays until then
	inactiveAt time.Time // its source has gone, but counts until then
	unwantedAt time.Time // its receivers have gone, but count until then
	switchAt   time.Time // the flow comes on its source tree, but is taken from Registers until then
}

// openWaits returns the flow's times, to be changed.
func (f *state) openWaits() *waits {
	if f.waits == nil {
		f.waits = &waits{}
	}
	return f.waits
}

// An outcome is what was last worked out for a flow.
type outcome struct {
	receivers  []string // the interfaces that want it; "" for a static join without one
	hop        upstream.Hop
	reason     drop.Reason
	sent       route    // zero if none
	out        []string // before Asserts
	forwarding fib.Entry

	id slab.ID // in Table.outcomes
}

// noOutcome is that of a flow which has yet to be worked out. It is in no table.
var noOutcome outcome

var outcomeSeed = maphash.MakeSeed()

func (o *outcome) equal(other *outcome) bool {
	sameUpstream := o.hop == other.hop && o.reason == other.reason && o.sent == other.sent
	sameReceivers := slices.Equal(o.receivers, other.receivers) && slices.Equal(o.out, other.out)
	return sameUpstream && sameReceivers && o.forwarding.Equal(&other.forwarding)
}

// hash leaves out what nearly always follows from the rest.
func (o *outcome) hash() uint32 {
	sum := maphash.Comparable(outcomeSeed, o.hop.Route) ^ maphash.Comparable(outcomeSeed, o.hop.Attrs)
	for _, iface := range o.receivers {
		sum = 31*sum + maphash.String(outcomeSeed, iface)
	}
	for _, port := range o.forwarding.Out {
		sum = 31*sum + maphash.Comparable(outcomeSeed, port)
	}
	sum = 31*sum + maphash.Comparable(outcomeSeed, o.forwarding.In)
	sum = 31*sum + maphash.Comparable(outcomeSeed, o.forwarding.Feed.Selective)
	return uint32(sum >> 32)
}

// beginDraft gives a flow an outcome and times of its own, and returns the outcome that it had.
func (t *Table) beginDraft(f *state) (before *outcome) {
	before = f.outcome
	t.scratch.outcome = *before
	f.outcome = &t.scratch.outcome
	if f.waits == nil {
		t.scratch.waits = waits{}
		f.waits = &t.scratch.waits
	}
	return before
}

// endDraft has the flow share its outcome with the others that have the same.
func (t *Table) endDraft(f *state, before *outcome) {
	switch {
	case *f.waits == waits{}:
		f.waits = nil
	case f.waits == &t.scratch.waits:
		f.waits = new(t.scratch.waits)
	}

	draft := f.outcome
	if draft.equal(before) {
		f.outcome = before
		return
	}
	id, added := t.outcomes.Hold(draft.hash(), func(known **outcome) bool { return draft.equal(*known) })
	if added {
		draft.id = id
		*t.outcomes.At(id) = new(*draft)
	}
	f.outcome = *t.outcomes.At(id)
	t.releaseOutcome(before)
}

func (t *Table) releaseOutcome(o *outcome) {
	if o != &noOutcome {
		t.outcomes.Release(o.id)
	}
}
