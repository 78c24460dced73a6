package tib

import (
	"cmp"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/slab"
	"sagw/internal/vpn/upstream"
	"sagw/rpec"
)

// A Join is one tree's state. A shared tree has only receivers.
type Join struct {
	mcast.Tree
	Receivers     []string // interfaces; "" is a static join without one
	RemoteJoins   int
	Hop           upstream.Hop
	Route         *wire.NLRI // that we announce
	Targets       []rpec.Community
	Scope         wire.Scope
	Reason        drop.Reason
	Forwarding    fib.Entry
	IsSender      bool     // its source is a host whose DR we are
	LeftToRivalOn []string // the interfaces on which it stands back
	IsTunnelDown  bool     // the probes of its upstream PE have stopped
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
	case j.IsShared():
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
	e := t.trees.At(id)
	f := &e.Value
	join := Join{
		Tree: e.Key, Receivers: f.receivers, RemoteJoins: len(f.received), Hop: f.hop, Reason: f.reason, Forwarding: f.forwarding,
		IsSender: f.isSender, IsTunnelDown: t.isTunnelDown(e.Key.SG, &f.hop),
	}
	for _, iface := range f.out {
		if t.standsBack(iface, e.Key.SG) {
			join.LeftToRivalOn = append(join.LeftToRivalOn, iface)
		}
	}
	if f.sent.isSet() {
		join.Route = new(f.sent.nlri(e.Key.SG))
		join.Targets, join.Scope = f.sent.targets(), f.sent.scope
	}
	return join
}

// Describe returns the state of a tree.
func (t *Table) Describe(tree mcast.Tree) (Join, bool) {
	id := t.trees.Find(tree)
	if id == 0 || t.isUnwantedShared(id) {
		return Join{}, false
	}
	return t.describe(id), true
}

// isUnwantedShared is true of a shared tree that has yet to be worked out, or is about to be removed.
func (t *Table) isUnwantedShared(id slab.ID) bool {
	return t.shared.Has(id) && len(t.trees.At(id).Value.receivers) == 0
}

// Walk describes one batch of trees. Start with cursor 0, and call it with the cursor it returns until that is 0 again.
// The shared trees come first, in the order of their groups.
func (t *Table) Walk(cursor uint32, visit func(*Join)) uint32 {
	var found []Join
	if cursor == 0 {
		found = t.describeShared()
	}
	next := t.trees.Step(cmp.Or(slab.ID(cursor), 1), batch/2, func(id slab.ID) {
		if !t.shared.Has(id) {
			found = append(found, t.describe(id))
		}
	})
	for i := range found {
		visit(&found[i])
	}
	return uint32(next)
}

func (t *Table) describeShared() (joins []Join) {
	for id := range t.shared.All() {
		if !t.isUnwantedShared(id) {
			joins = append(joins, t.describe(id))
		}
	}
	slices.SortFunc(joins, func(a, b Join) int { return a.Compare(b.SG) })
	return joins
}

// Stats are a table's sizes.
type Stats struct {
	Flows, Routes int
	ByReason      [drop.Count]int // flows, under drop.None if nothing holds them up
}

// Stats returns the sizes without walking the table.
func (t *Table) Stats() Stats { return Stats{t.flows(), t.routes, t.byReason} }
