// Package fib is what a VPN and the kernel say to each other: the flow entries that the VPN wants, and what the kernel
// reports of their packets.
package fib

import (
	"slices"

	"sagw/internal/tunnel"
)

// An Entry says how a flow's packets should travel. The zero value is not at all. With an empty outgoing list they are
// only counted.
type Entry struct {
	In  Port
	Out []Port
	// Feed says whose packets are taken from the core. It is also set while they come in by Register, since the first
	// from the core ends that.
	Feed tunnel.Feed
	// TakesQueued gives a new entry the packets that the kernel has kept for want of one, since they are the source's first.
	TakesQueued bool
}

// Equal reports whether two entries lead the same way. It also compares the order of the outgoing list.
func (e *Entry) Equal(other *Entry) bool {
	return e.In == other.In && e.Feed == other.Feed && slices.Equal(e.Out, other.Out)
}

func (e *Entry) leadsSomewhere() bool { return e.GoesTo(Site) || e.GoesTo(Core) }

// GoesTo reports whether the outgoing list has a port of some kind.
func (e *Entry) GoesTo(kind PortKind) bool {
	return slices.ContainsFunc(e.Out, func(p Port) bool { return p.Kind == kind })
}
