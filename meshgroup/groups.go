package meshgroup

import (
	"iter"
	"net/netip"

	"sagw/internal/slab"
)

// A groupIndex lists the active sources of each group. It is nil until somebody asks for them.
type groupIndex struct{ slab.Lists[netip.Addr] }

// Active reports whether the source is known by any origin.
func (t *Table) Active(sg SG) bool {
	id := t.find(sg)
	return id != 0 && t.entries.At(id).Value.kinds != 0
}

// Sources yields the active sources of a group. The first call builds an index of the whole table, which VPNs without
// receivers never pay for. The table must not change meanwhile.
func (t *Table) Sources(group netip.Addr) iter.Seq[netip.Addr] {
	if t.groups == nil {
		t.groups = &groupIndex{}
		for id := range t.entries.Range(1, t.entries.End()) {
			if e := t.entries.At(id); e.Value.kinds != 0 {
				t.groups.add(t.sg(e.Key).Group, id)
			}
		}
	}
	return func(yield func(netip.Addr) bool) {
		for id := range t.groups.Of(group) {
			if !yield(t.sg(t.entries.At(id).Key).Source) {
				return
			}
		}
	}
}

func (g *groupIndex) add(group netip.Addr, id slab.ID) {
	if g != nil {
		g.Add(group, id)
	}
}

func (g *groupIndex) remove(group netip.Addr, id slab.ID) {
	if g != nil {
		g.Remove(group, id)
	}
}
