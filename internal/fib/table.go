package fib

import "sagw/internal/mcast"

// A Flow says how the kernel should now forward one (S,G).
type Flow struct {
	mcast.SG
	Entry
}

// Counters are the kernel's counts of packets, as forwarding.Plane reads them.
type Counters interface {
	FlowCounts(mcast.SG) (Counts, bool)
}

// KernelState is how a VPN's forwarding plane fares. The zero value is that there is none.
type KernelState struct {
	Works      bool // packets can pass
	HasAdopted bool // it carries the flows of an earlier process
	Shortcomings
}

// A Table stands between a VPN and its forwarding plane. The zero value has no plane.
type Table struct {
	Kernel KernelState

	counters Counters // nil unless the kernel takes flows
	changes  []Flow
}

// SetPlane records that the kernel takes flows and counts them, or with nil that it does not.
func (t *Table) SetPlane(counters Counters) { t.counters = counters }

// HasPlane reports whether the kernel takes flows.
func (t *Table) HasPlane() bool { return t.counters != nil }

// HasRegisters reports whether the kernel can hand packets over for Registers, and take them out of others.
func (t *Table) HasRegisters() bool { return t.Kernel.NoRegisters == nil }

// Set queues an entry for the kernel. Without a plane it is lost, so a new plane must be given them all.
func (t *Table) Set(sg mcast.SG, entry Entry) {
	if t.HasPlane() {
		t.changes = append(t.changes, Flow{sg, entry})
	}
}

// Take returns the changes for the kernel, in order.
func (t *Table) Take() []Flow {
	changes := t.changes
	t.changes = nil
	return changes
}

// Packets returns the kernel's count of a flow, or zero.
func (t *Table) Packets(sg mcast.SG) uint64 {
	if !t.HasPlane() {
		return 0
	}
	counts, _ := t.counters.FlowCounts(sg)
	return counts.Packets
}
