package tib

import (
	"net/netip"

	"sagw/internal/mcast"
	"sagw/internal/slab"
)

// In spt-only mode a shared tree makes no route and no Join of its own. Its receivers join each active source of the
// group instead (RFC 6514 section 14.2). So it does not count against MaxJoins: PIM and IGMP have their own limits.

func (t *Table) markShared(tree mcast.Tree) {
	id, isNew := t.trees.Insert(tree)
	if isNew {
		t.trees.At(id).Value.outcome = &noOutcome
		t.shared.Add(id)
	}
	t.staleShared.Add(id)
}

// followShared marks the flows that a change of (*,G) state bears on: the sources that are active or count as if, and
// those joined by name.
func (t *Table) followShared(id slab.ID) {
	group := t.trees.At(id).Key.Group
	t.stale.Add(id)

	wanted := t.wantsGroup(group)
	for source := range t.around.Sources.Sources(group) {
		if sg := (mcast.SG{Source: source, Group: group}); wanted || t.find(sg) != 0 {
			t.mark(sg)
		}
	}
	for id := range t.lingering.Of(group) {
		t.stale.Add(id)
	}
	for _, sg := range t.around.Senders.Of(group) {
		t.mark(sg)
	}
	for tree := range t.joined(group) {
		if !tree.IsShared() {
			t.mark(tree.SG)
		}
	}
	for _, source := range t.staticSources[group] {
		t.mark(mcast.SG{Source: source, Group: group})
	}
}

// evaluateShared notes who wants a shared tree, and removes one that nobody does.
func (t *Table) evaluateShared(id slab.ID) {
	e := t.trees.At(id)
	joined, _ := t.downstream(e.Key)

	before := t.beginDraft(&e.Value)
	e.Value.receivers = distinct(append(joined, t.static[e.Key]...))
	t.endDraft(&e.Value, before)

	isUnused := len(e.Value.receivers) == 0 && !t.staleShared.Has(id)
	if isUnused {
		t.shared.Remove(id)
		t.releaseOutcome(e.Value.outcome)
		t.trees.Delete(id)
	}
}

// wantsGroup asks the receivers themselves, since the table may have yet to follow them.
func (t *Table) wantsGroup(group netip.Addr) bool {
	tree := mcast.SharedTreeOf(group)
	joined, _ := t.downstream(tree)
	return len(joined) > 0 || len(t.static) > 0 && len(t.static[tree]) > 0
}
