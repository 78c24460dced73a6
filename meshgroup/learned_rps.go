package meshgroup

import (
	"net/netip"
	"time"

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

func (t *Table) hasRP(addr netip.Addr) bool {
	return t.config.hasRP(addr) || t.learned != nil && t.learned.HasRP(addr)
}

// onlyPartnerKnowsRP reports whether the partner may be sending a route under an RP that we have yet to learn.
func (t *Table) onlyPartnerKnowsRP(trace *via) bool {
	return t.learned != nil && t.hasPartner() && trace.hasOwnRP() && !trace.rp().IsValid()
}

func (t *Table) advanceRemapping(now time.Time) {
	if t.remap.cursor == 0 {
		return
	}
	t.remap.cursor = t.entries.Step(t.remap.cursor, batch, func(id slab.ID) { t.remapEntry(now, id) })
	switch {
	case t.remap.cursor != 0:
	case t.remap.isOvertaken:
		t.remap = remapping{cursor: 1, from: t.remap.to, to: t.learned, isUnsure: true}
	default:
		t.remap = remapping{}
	}
}

func (t *Table) remapEntry(now time.Time, id slab.ID) {
	e := t.entries.At(id)
	sg := t.sg(e.Key)
	oldRP := t.rpWith(t.remap.from, sg.Group)
	hasMoved := oldRP != t.rpFor(sg.Group)
	if hasMoved && oldRP.IsValid() {
		t.rememberRP(now, id, sg, oldRP)
	}

	if hasMoved || t.remap.isUnsure {
		t.sendWithNewRP(id)
	}
	t.applyPolicy(id)
}

// sendWithNewRP triggers what names the group's RP: the SA of a route without one, and any Null-Register to a member.
func (t *Table) sendWithNewRP(id slab.ID) {
	_, routesWithoutRP := t.findOrigin(&t.entries.At(id).Value, func(v *via) bool { return v.kind == BGP && !v.rp().IsValid() })
	for _, p := range t.peers {
		if p.up && (routesWithoutRP > 0 || p.anycast) {
			p.pending.Add(id)
		}
	}
}

// rememberRP treats a route that names no RP as withdrawn under the group's old one, since a C-RP may still repeat that SA.
func (t *Table) rememberRP(now time.Time, id slab.ID, sg SG, oldRP netip.Addr) {
	standsForOurRP := func(v *via) bool { return v.kind == BGP && t.traceOf(v, sg.Group).hasOwnRP() }
	found, _ := t.findOrigin(&t.entries.At(id).Value, standsForOurRP)
	if found == nil {
		return
	}
	route := *t.via(found)
	t.rememberTrace(now, id, sg, &route, echoVia(&route, oldRP))
}
