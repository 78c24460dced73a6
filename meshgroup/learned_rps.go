package meshgroup

import (
	"net/netip"

	"sagw/internal/slab"
)

// LearnedRPs is a mapping of groups to RPs from a protocol such as BSR. It must never change.
type LearnedRPs interface {
	RPFor(group netip.Addr) (rp netip.Addr, ok bool)
	HasRP(netip.Addr) bool
}

// A remapping is the pass that applies a new mapping to what is held.
type remapping struct {
	cursor slab.ID    // zero if none is under way
	from   LearnedRPs // the mapping that it started from
	to     LearnedRPs
	// A pass is never restarted, or the last entries would starve while the mapping flaps. One that a change overtakes is
	// followed by another, and neither can tell which entries are up to date.
	isOvertaken, isUnsure bool
}

// SetLearnedRPs sets the RPs of the groups that Config.RPs does not cover, or nil if none are being learned. Calls of
// Advance then apply the change to what is held.
func (t *Table) SetLearnedRPs(learned LearnedRPs) {
	if t.remap.cursor == 0 {
		t.remap = remapping{cursor: 1, from: t.learned, to: learned}
	} else {
		t.remap.isOvertaken, t.remap.isUnsure = true, true
	}
	t.learned = learned
	t.forgetPrecedent()
}

func (t *Table) rpFor(group netip.Addr) netip.Addr { return t.rpWith(t.learned, group) }

func (t *Table) rpWith(learned LearnedRPs, group netip.Addr) netip.Addr {
	rp, isStatic := t.config.RPFor(group)
	if !isStatic && learned != nil {
		rp, _ = learned.RPFor(group)
	}
	return rp
}

func (t *Table) hasRP(addr netip.Addr) bool { return t.hasRPWith(t.learned, addr) }

func (t *Table) hasRPWith(learned LearnedRPs, addr netip.Addr) bool {
	return t.config.hasRP(addr) || learned != nil && learned.HasRP(addr)
}

func (t *Table) advanceRemapping() {
	if t.remap.cursor == 0 {
		return
	}
	t.remap.cursor = t.entries.Step(t.remap.cursor, batch, t.remapEntry)
	switch {
	case t.remap.cursor != 0:
	case t.remap.isOvertaken:
		t.remap = remapping{cursor: 1, from: t.remap.to, to: t.learned, isUnsure: true}
	default:
		t.remap = remapping{}
	}
}

// remapEntry triggers what the mapping has changed: the SA of a route that names no RP or one that is new to the VPN or
// gone from it, and any Null-Register to a member.
func (t *Table) remapEntry(id slab.ID) {
	e, from := t.entries.At(id), t.remap.from
	group := t.sg(e.Key).Group
	hasMoved := t.remap.isUnsure || t.rpWith(from, group) != t.rpFor(group)
	_, changedRoutes := t.findOrigin(&e.Value, func(attrs *originAttrs) bool {
		if attrs.kind != BGP || !attrs.rp().IsValid() {
			return attrs.kind == BGP && hasMoved
		}
		return t.hasRPWith(from, attrs.rp()) != t.hasRP(attrs.rp())
	})
	for _, p := range t.peers {
		if p.up && (changedRoutes > 0 || p.anycast && hasMoved) {
			p.pending.Add(id)
		}
	}
	t.applyPolicy(id)
}
