package tib

import (
	"net/netip"

	"github.com/gaissmai/bart"

	"sagw/internal/slab"
	"sagw/internal/vpn/upstream"
)

// This file finds the flows that a route concerns, without a pass over all of them.

// An origin is the PE that a flow is joined at, and that PE's AS. It is zero for a flow that has no such PE.
type origin struct {
	pe netip.Addr
	as uint32
}

func originOf(hop *upstream.Hop) origin { return origin{hop.PE, hop.SourceAS} }

type indexes struct {
	bySource    bart.Table[slab.ID] // the first in sourceLinks
	sourceLinks slab.Links
	byOrigin    slab.Lists[origin]
	onDetour    slab.Set               // the flows whose usual PE is not fit
	lingering   slab.Lists[netip.Addr] // by group, the flows whose sources have gone but still count
}

func hostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

func (x *indexes) addFlow(id slab.ID, source netip.Addr) {
	x.bySource.Modify(hostPrefix(source), func(first slab.ID, _ bool) (newFirst slab.ID, isEmpty bool) {
		return x.sourceLinks.Push(first, id), false
	})
	x.byOrigin.Add(origin{}, id)
}

func (x *indexes) moveFlow(id slab.ID, from, to origin) {
	if from != to {
		x.byOrigin.Remove(from, id)
		x.byOrigin.Add(to, id)
	}
}

func (x *indexes) removeFlow(id slab.ID, source netip.Addr, from origin) {
	x.bySource.Modify(hostPrefix(source), func(first slab.ID, _ bool) (newFirst slab.ID, isEmpty bool) {
		newFirst = x.sourceLinks.Unlink(first, id)
		return newFirst, newFirst == 0
	})
	x.byOrigin.Remove(from, id)
}

// PrefixChanged marks the flows whose sources lie in a prefix (RFC 6514 section 11.1.4).
func (t *Table) PrefixChanged(prefix netip.Prefix) {
	for _, first := range t.bySource.Subnets(prefix) {
		for id := range t.sourceLinks.From(first) {
			t.stale.Add(id)
		}
	}
}

// PEChanged marks the flows that are joined at a PE.
func (t *Table) PEChanged(pe netip.Addr) {
	t.markOrigins(func(o origin) bool { return o.pe == pe })
}

// FitnessChanged marks the flows that are joined at a PE, and those that any PE's fitness bears on.
func (t *Table) FitnessChanged(pe netip.Addr) {
	t.PEChanged(pe)
	for id := range t.onDetour.All() {
		t.stale.Add(id)
	}
}

func (x *indexes) noteDetour(id slab.ID, hop *upstream.Hop) {
	if hop.Detour.From.IsValid() {
		x.onDetour.Add(id)
	} else {
		x.onDetour.Remove(id)
	}
}

// ASChanged marks the flows that are joined at a PE in an AS.
func (t *Table) ASChanged(as uint32) {
	t.markOrigins(func(o origin) bool { return o.as == as })
}

// SiteChanged marks the flows that are joined at no PE, which include all whose sources are at the site.
func (t *Table) SiteChanged() {
	for id := range t.byOrigin.Of(origin{}) {
		t.stale.Add(id)
	}
}

func (t *Table) markOrigins(isConcerned func(origin) bool) {
	for o := range t.byOrigin.Keys() {
		if !isConcerned(o) {
			continue
		}
		for id := range t.byOrigin.Of(o) {
			t.stale.Add(id)
		}
	}
}
