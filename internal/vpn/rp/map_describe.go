package rp

import (
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/vpn/rp/rpmap"
)

// Stats are the sizes and counters of a VPN's mapping of groups to RPs.
type Stats struct {
	Mappings [rpmap.Origins]int
	BSRs     int
	Changes  uint64
}

// Stats returns them without walking the mappings that were learned.
func (m *Map) Stats() Stats {
	stats := Stats{BSRs: len(m.BSRs()), Changes: m.changes}
	for origin := range rpmap.Origins {
		stats.Mappings[origin] = m.table.Count(origin)
	}
	for _, rp := range m.config.Sources.RPs {
		stats.Mappings[rpmap.Static] += len(rp.Groups)
	}
	return stats
}

// BSRs returns the elected BSR of each scope zone.
func (m *Map) BSRs() []rpmap.BSR { return m.table.BSRs() }

// Discovery returns the ways in which the VPN is listening for RPs.
func (m *Map) Discovery() (origins []rpmap.Origin) {
	c := m.discovery()
	if c.BSR {
		origins = append(origins, rpmap.FromBSR)
	}
	if c.AutoRP {
		origins = append(origins, rpmap.FromAutoRP)
	}
	return origins
}

// Mappings returns the static mappings, and then those that were learned.
func (m *Map) Mappings() (all []rpmap.Mapping) {
	for _, rp := range m.config.Sources.RPs {
		for _, groups := range rp.Groups {
			all = append(all, rpmap.Mapping{Groups: groups, RP: rp.Address, Origin: rpmap.Static})
		}
	}
	return append(all, m.table.Mappings()...)
}

// DecidingMapping returns the mapping that gives a group its RP or, by its mode, leaves it without one.
func (m *Map) DecidingMapping(group netip.Addr) (rpmap.Mapping, bool) {
	rp, hasRP := m.For(group)
	_, isStatic := m.config.Sources.RPFor(group)
	learnedRange := m.learned.RangeFor(group)
	candidates := slices.DeleteFunc(m.Mappings(), func(c rpmap.Mapping) bool {
		isInRange := c.Origin != rpmap.Static && c.Groups == learnedRange
		if isStatic {
			isInRange = c.Origin == rpmap.Static && c.Groups.Contains(group)
		}
		return !isInRange || hasRP && c.RP != rp
	})
	if len(candidates) == 0 {
		return rpmap.Mapping{}, false
	}
	return slices.MaxFunc(candidates, func(a, b rpmap.Mapping) int { return a.Groups.Bits() - b.Groups.Bits() }), true
}

// Correction is the detail for a message that named another RP than ours.
func (m *Map) Correction(group netip.Addr) error {
	rp, isKnown := m.For(group)
	if !isKnown {
		return fmt.Errorf("the VPN has no RP for %v", group)
	}
	return fmt.Errorf("the VPN's RP for %v is %v", group, rp)
}

// ClearCounters sets the number of changes to zero.
func (m *Map) ClearCounters() { m.changes = 0 }
