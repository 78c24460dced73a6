package tib

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/slab"
	"sagw/internal/vpn/upstream"
	"sagw/rpec"
)

// A Join is one flow's state. With an invalid source it is (*,G), and has only receivers.
type Join struct {
	mcast.SG
	Receivers   []string // interfaces; "" is a static join without one
	RemoteJoins int
	Hop         upstream.Hop
	Route       *wire.NLRI // that we announce
	Targets     []rpec.Community
	Scope       wire.Scope
	Reason      drop.Reason
	Forwarding  fib.Entry
	IsSender    bool // its source is a host whose DR we are
}

// A State sums a join up.
type State string

// The states. Their names are released.
const (
	Joined    State = "joined"
	Waiting   State = "waiting" // for the Reason to pass
	Leaving   State = "leaving" // nobody wants it, and a delay is running
	AnySource State = "any_source"
	// NoReceivers is the flow of a host whose DR we are. It is held in order to count its packets.
	NoReceivers State = "no_receivers"
)

// State returns the join's state.
func (j *Join) State() State {
	switch {
	case !j.Source.IsValid():
		return AnySource
	case j.IsSender && len(j.Receivers)+j.RemoteJoins == 0:
		return NoReceivers
	case j.Reason == drop.Boundary && j.Hop.Local && len(j.Receivers) > 0:
		return Joined // only the other sites are refused
	case j.Reason != drop.None:
		return Waiting
	case len(j.Receivers)+j.RemoteJoins == 0:
		return Leaving
	default:
		return Joined
	}
}

func (t *Table) describe(id slab.ID) Join {
	e := t.flows.At(id)
	f := &e.Value
	join := Join{
		SG: e.Key, Receivers: f.receivers, RemoteJoins: len(f.received), Hop: f.hop, Reason: f.reason, Forwarding: f.forwarding,
		IsSender: f.isSender,
	}
	if f.sent.isSet() {
		join.Route = new(f.sent.nlri(e.Key))
		join.Targets, join.Scope = f.sent.targets(), f.sent.scope
	}
	return join
}

// Describe returns the state of a flow or, with an invalid source, of a group.
func (t *Table) Describe(sg mcast.SG) (Join, bool) {
	if !sg.Source.IsValid() {
		joined, _ := t.downstream(sg)
		receivers := distinct(append(joined, t.static[sg]...))
		return Join{SG: sg, Receivers: receivers}, len(receivers) > 0
	}
	if id := t.flows.Find(sg); id != 0 {
		return t.describe(id), true
	}
	return Join{}, false
}

// Groups returns the groups with (*,G) state.
func (t *Table) Groups() (groups []netip.Addr) {
	for f := range t.joined(netip.Addr{}) {
		if !f.Source.IsValid() {
			groups = append(groups, f.Group)
		}
	}
	for sg := range t.static {
		if !sg.Source.IsValid() {
			groups = append(groups, sg.Group)
		}
	}
	slices.SortFunc(groups, netip.Addr.Compare)
	return slices.Compact(groups)
}

// Walk appends one batch of flows. Start with cursor 0, and call it with the cursor it returns until that is 0 again.
func (t *Table) Walk(joins []Join, cursor uint32) ([]Join, uint32) {
	next := t.flows.Step(cmp.Or(slab.ID(cursor), 1), batch/2, func(id slab.ID) { joins = append(joins, t.describe(id)) })
	return joins, uint32(next)
}

// Stats are a table's sizes.
type Stats struct {
	Flows, Routes int
	ByReason      [drop.Count]int // flows, under drop.None if nothing holds them up
}

// Stats returns the sizes without walking the table.
func (t *Table) Stats() Stats { return Stats{t.flows.Len(), t.routes, t.byReason} }
