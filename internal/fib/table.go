package fib

import (
	"net/netip"
	"time"

	"sagw/internal/mcast"
	"sagw/internal/slab"
	"sagw/internal/timers"
)

// A Flow says how the kernel should now forward one (S,G).
type Flow struct {
	mcast.SG
	Entry
}

// Counters are the kernel's counts of packets, as forwarding.Plane reads them.
type Counters interface {
	FlowCounts(mcast.SG) (FlowCounts, bool)
}

// KernelState is how a VPN's forwarding plane fares. The zero value is that there is none.
type KernelState struct {
	Works      bool // packets can pass
	HasAdopted bool // it carries the flows of an earlier process
	Shortcomings
}

// Hooks are told what the kernel's answers have changed.
type Hooks struct {
	// Refused is told of a flow's first refusal, and Accepted of the end of them.
	Refused  func(mcast.SG, error)
	Accepted func(mcast.SG)
	// TrustChanged is told when IsDistrusted has.
	TrustChanged func()
}

// A Table stands between a VPN and its forwarding plane. The zero value has no plane, and needs Connect before Answer.
type Table struct {
	Kernel KernelState

	hooks    Hooks
	counters Counters // nil unless the kernel takes flows
	changes  []Flow
	evidence
}

// evidence is all that one plane has shown.
type evidence struct {
	timers timers.Queue

	refusals     map[mcast.SG]*refusal
	isDistrusted bool
	trustAgain   timers.Timer

	meters    slab.Table[mcast.SG, meter]
	byVerdict [verdicts]int
	nextRound time.Time // zero without meters
	cursor    slab.ID   // in the round that is under way
}

// Connect gives the table its hooks.
func (t *Table) Connect(hooks Hooks) { t.hooks = hooks }

// SetPlane records that the kernel takes flows and counts them, or with nil that it does not.
func (t *Table) SetPlane(counters Counters) {
	t.counters = counters
	if counters == nil {
		t.evidence = evidence{}
	}
	t.trustAgain.Fire = t.trustIfClear
}

// HasPlane reports whether the kernel takes flows.
func (t *Table) HasPlane() bool { return t.counters != nil }

// HasRegisters reports whether the kernel can hand a family's packets over for Registers, and take them out of others.
func (t *Table) HasRegisters(family netip.Addr) bool {
	if family.Is6() {
		return t.Kernel.NoIPv6Registers == nil
	}
	return t.Kernel.NoRegisters == nil
}

// Set queues an entry for the kernel. Without a plane it is lost, so a new plane must be given them all.
func (t *Table) Set(sg mcast.SG, entry Entry) {
	if r := t.refusals[sg]; r != nil {
		t.timers.Stop(&r.retry) // which would bring an older entry after this one
	}
	if t.HasPlane() {
		t.changes = append(t.changes, Flow{sg, entry})
	}
}

// Take returns the changes for the kernel, in order. Answer is to be told what it says of each.
func (t *Table) Take() []Flow {
	changes := t.changes
	t.changes = nil
	return changes
}

// Counts returns the kernel's counts of a flow, if it has an entry for it.
func (t *Table) Counts(sg mcast.SG) (FlowCounts, bool) {
	if !t.HasPlane() {
		return FlowCounts{}, false
	}
	return t.counters.FlowCounts(sg)
}

// Packets returns the kernel's count of a flow, or zero.
func (t *Table) Packets(sg mcast.SG) uint64 {
	counts, _ := t.Counts(sg)
	return counts.Packets
}

// Deadline returns when Advance should next be called. It may lie in the past.
func (t *Table) Deadline() (time.Time, bool) {
	retryAt, _ := t.timers.Deadline()
	deadline := timers.Earlier(retryAt, t.nextRound)
	return deadline, !deadline.IsZero()
}

// Advance queues one batch of the refused entries again, and reads one batch of counters.
func (t *Table) Advance(now time.Time) {
	t.timers.Advance(now)
	t.readCounters(now)
}
