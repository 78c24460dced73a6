package tib

import (
	"iter"
	"net/netip"
	"sagw/internal/mcast"
)

// Members are the hosts that this gateway serves. They count as a PIM neighbour does that has joined the same trees.
type Members interface {
	// Interest answers for hosts what pim.Router.Downstream answers for neighbours.
	Interest(mcast.SG) (named, anySource []string)
	// Wanted answers for hosts what pim.Router.Joined answers for neighbours.
	Wanted(group netip.Addr) iter.Seq[mcast.SG]
}

// MembersChanged is ReceiversChanged for hosts. A source that they exclude, or ask another router for, takes no room.
func (t *Table) MembersChanged(sg mcast.SG) {
	named, _ := t.around.Members.Interest(sg)
	if sg.Source.IsValid() && len(named) == 0 {
		t.SourceChanged(sg)
	} else {
		t.ReceiversChanged(sg)
	}
}

// downstream returns the interfaces where neighbours or hosts have asked for exactly this flow, and those where they have
// asked for its group and not pruned its source. With an invalid source, joined lists those that ask for the group.
func (t *Table) downstream(sg mcast.SG) (joined, inherited []string) {
	joined, inherited = t.around.Router.Downstream(sg)
	named, anySource := t.around.Members.Interest(sg)
	return append(joined, named...), append(inherited, anySource...)
}

// joined yields what neighbours and hosts ask for, once for every interface. If group is valid, it keeps to that.
func (t *Table) joined(group netip.Addr) iter.Seq[mcast.SG] {
	return func(yield func(mcast.SG) bool) {
		for f := range t.around.Router.Joined(group) {
			if !yield(f) {
				return
			}
		}
		t.around.Members.Wanted(group)(yield)
	}
}
