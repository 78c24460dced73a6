package vpn

import (
	"net/netip"
	"slices"

	"sagw/internal/vpn/rp/rpmap"
)

// RPStats are the sizes and counters of a VPN's mapping of groups to RPs.
type RPStats struct {
	Mappings [rpmap.Origins]int
	BSRs     int
	Changes  uint64
}

// RPStats returns them without walking the mappings that were learned.
func (v *VPN) RPStats() RPStats {
	stats := RPStats{BSRs: len(v.BSRs()), Changes: v.rps.changes}
	for origin := range rpmap.Origins {
		stats.Mappings[origin] = v.rps.table.Count(origin)
	}
	for _, rp := range v.config.Sources.RPs {
		stats.Mappings[rpmap.Static] += len(rp.Groups)
	}
	return stats
}

// RPFor returns a group's RP, whether static or learned.
func (v *VPN) RPFor(group netip.Addr) (netip.Addr, bool) { return v.rpFor(group) }

// BSRs returns the elected BSR of each scope zone.
func (v *VPN) BSRs() []rpmap.BSR { return v.rps.table.BSRs() }

// RPDiscovery returns the ways in which the VPN is listening for RPs.
func (v *VPN) RPDiscovery() (origins []rpmap.Origin) {
	c := discoveryOf(v.config)
	if c.BSR {
		origins = append(origins, rpmap.FromBSR)
	}
	if c.AutoRP {
		origins = append(origins, rpmap.FromAutoRP)
	}
	return origins
}

// RPMappings returns the static mappings, and then those that were learned.
func (v *VPN) RPMappings() (all []rpmap.Mapping) {
	for _, rp := range v.config.Sources.RPs {
		for _, groups := range rp.Groups {
			all = append(all, rpmap.Mapping{Groups: groups, RP: rp.Address, Origin: rpmap.Static})
		}
	}
	return append(all, v.rps.table.Mappings()...)
}

// DecidingMapping returns the mapping that gives a group its RP or, by its mode, leaves it without one.
func (v *VPN) DecidingMapping(group netip.Addr) (rpmap.Mapping, bool) {
	rp, hasRP := v.rpFor(group)
	_, isStatic := v.config.Sources.RPFor(group)
	learnedRange := v.rps.learned.RangeFor(group)
	candidates := slices.DeleteFunc(v.RPMappings(), func(m rpmap.Mapping) bool {
		isInRange := m.Origin != rpmap.Static && m.Groups == learnedRange
		if isStatic {
			isInRange = m.Origin == rpmap.Static && m.Groups.Contains(group)
		}
		return !isInRange || hasRP && m.RP != rp
	})
	if len(candidates) == 0 {
		return rpmap.Mapping{}, false
	}
	return slices.MaxFunc(candidates, func(a, b rpmap.Mapping) int { return a.Groups.Bits() - b.Groups.Bits() }), true
}
