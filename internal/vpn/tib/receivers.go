package tib

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/mcast"
)

// ReceiversChanged marks a tree that a router, a host or the config wants more or less of.
func (t *Table) ReceiversChanged(tree mcast.Tree) {
	if tree.IsShared() {
		t.markShared(tree)
	} else {
		t.mark(tree.SG)
	}
}

// HostsChanged is ReceiversChanged for hosts. A source that they exclude, or ask another router for, takes no room.
func (t *Table) HostsChanged(tree mcast.Tree) {
	named, _ := t.around.Hosts.Interest(tree)
	if !tree.IsShared() && len(named) == 0 {
		t.SourceChanged(tree.SG)
	} else {
		t.ReceiversChanged(tree)
	}
}

// markWanted marks every tree that a receiver asks for.
func (t *Table) markWanted() {
	for tree := range t.static {
		t.ReceiversChanged(tree)
	}
	for tree := range t.joined(netip.Addr{}) {
		t.ReceiversChanged(tree)
	}
}

// hasReceivers reports whether anybody at the site asks for a tree.
func (t *Table) hasReceivers() bool {
	for range t.joined(netip.Addr{}) {
		return true
	}
	return len(t.static) > 0
}

// downstream returns the interfaces where neighbours or hosts have asked for exactly this tree and, of a source tree, those
// where they have asked for its group and not pruned its source.
func (t *Table) downstream(tree mcast.Tree) (joined, inherited []string) {
	joined, inherited = t.around.Router.Downstream(tree.SG)
	named, anySource := t.around.Hosts.Interest(tree)
	return append(joined, named...), append(inherited, anySource...)
}

// joined yields what neighbours and hosts ask for, once for every interface. If group is valid, it keeps to that.
func (t *Table) joined(group netip.Addr) iter.Seq[mcast.Tree] {
	return func(yield func(mcast.Tree) bool) {
		for f := range t.around.Router.Joined(group) {
			if !yield(mcast.TreeOf(f)) {
				return
			}
		}
		t.around.Hosts.Wanted(group)(yield)
	}
}

// followReceivers returns the interfaces to forward a flow to. Just after a restart, the last receiver that is known may
// not be the last that there is. So it goes on counting, and the flow stays joined.
func (t *Table) followReceivers(now time.Time, sg mcast.SG, f *state) (out []string) {
	all, out := t.receivers(sg, f.isActive)
	lostTheLast := len(all) == 0 && len(f.receivers) > 0
	if lostTheLast && t.around.Restart.AwaitsReceivers(now) {
		f.unwantedAt = now.Add(restartStep)
	} else {
		f.receivers, f.unwantedAt = all, time.Time{}
	}
	return out
}

// receivers returns the interfaces that want a flow, and those of them that we may forward it to. (*,G) state counts
// only for an active source, or beside (S,G) state (RFC 6514 section 14.2).
func (t *Table) receivers(sg mcast.SG, isActive bool) (all, out []string) {
	joined, inherited := t.downstream(sg.Tree())
	static := t.static[sg.Tree()]
	groupStateCounts := len(joined)+len(static) > 0 || isActive
	if groupStateCounts && !t.config.Groups.IsSSM(sg.Group) {
		joined, static = append(joined, inherited...), slices.Concat(static, t.static[mcast.SharedTreeOf(sg.Group)])
	}
	out = slices.Clone(joined)
	for _, iface := range static {
		// Only the DR serves local members, so two gateways on one LAN do not both (RFC 7761 section 4.1.5).
		if t.around.Router.IsDR(iface, sg.Group) {
			out = append(out, iface)
		}
	}
	return distinct(append(joined, static...)), distinct(out)
}

func distinct(names []string) []string {
	slices.Sort(names)
	return slices.Compact(names)
}
