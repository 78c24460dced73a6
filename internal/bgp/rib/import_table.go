package rib

import (
	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

func (t *Table) classOf(k *key) Class { return classOf(k.family, t.bytes(k)) }

// markImporters tells the VPNs that a path concerns of a change to it. The entry must not have been changed yet; inTable
// says whether the path is the one that it has, or the one that it will get.
func (t *Table) markImporters(id, attrs slab.ID, inTable bool) {
	set := t.attrSets.At(attrs)
	candidates := t.policy.candidates(set)
	if len(candidates) == 0 {
		return
	}
	e := t.dests.At(id)
	class := t.classOf(&e.Key)
	for _, c := range candidates {
		if t.policy.concerns(c, class, set) {
			held := inTable || t.mayHold(c, class, &e.Value)
			t.mark(&c.follower, id, held)
		}
	}
}

// mayHold reports whether a VPN that has seen every change so far may hold the route.
func (t *Table) mayHold(c *Client, class Class, d *dest) bool {
	for _, set := range t.paths(d) {
		if t.policy.concerns(c, class, set) {
			return true
		}
	}
	return false
}

// keepsPrefixes reports whether prefixes with these attributes are of use to a VPN or to another peer.
func (t *Table) keepsPrefixes(f wire.Family, set *AttrSet) bool {
	return t.mayPassOn(set) || t.policy.hasImporter(Class{Family: f}, set)
}

// SetImports changes what some VPNs import, and applies that to the routes already held. Prefixes that no VPN imported
// were not kept, so the peers are asked for them again. Calls must not overlap.
func (t *Table) SetImports(changes map[*Client]Import) {
	if len(changes) == 0 {
		return
	}
	change := importChange{table: t, changes: changes}
	t.inBatches(change.step)
}

// An importChange applies new imports to the table in steps, between which routes come and go and VPNs pull.
type importChange struct {
	table   *Table
	changes map[*Client]Import
	begun   bool
	cursor  slab.ID // zero when the pass over the table is done
}

func (c *importChange) step() (more bool) {
	t := c.table
	switch {
	case !c.begun:
		t.policy.beginChange(c.changes)
		c.begun, c.cursor = true, 1
	case c.cursor != 0:
		c.cursor = t.dests.Step(c.cursor, batch, t.reimport)
	default:
		t.policy.endChange()
		t.targetsChanged()
		return false
	}
	return true
}

// reimport marks an entry for the VPNs that gain or lose a path of it, and removes prefixes that nobody needs now.
func (t *Table) reimport(id slab.ID) {
	e := t.dests.At(id)
	class := t.classOf(&e.Key)
	var unwanted []*Source
	for _, set := range t.paths(&e.Value) {
		for _, c := range t.policy.candidates(set) {
			if t.policy.verdictChanges(c, class, set) {
				t.mark(&c.follower, id, true) // it may have pulled the route under either Import
			}
		}
		receivedPrefix := !class.Family.IsMVPN() && !set.Local
		if receivedPrefix && !t.keepsPrefixes(class.Family, set) {
			unwanted = append(unwanted, set.Source)
		}
	}
	for _, from := range unwanted {
		t.setPath(id, from, 0, wire.Label{})
	}
}

func (t *Table) targetsChanged() {
	for _, s := range t.sessions {
		s.targetsAreStale = true
		if s.canRefresh {
			s.askAgain = s.families & (wire.VPNFamilies | wire.GlobalFamilies)
		}
		s.signal()
	}
}
