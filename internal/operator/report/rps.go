package report

import (
	"iter"
	"net/netip"

	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/vpn/rpmap"
)

// RPs yields each VPN's mappings. The filter's peer is the BSR or the mapping agent.
func (b *Backend) RPs(f api.Filter) iter.Seq[api.RPSet] {
	return batches(b.selected(f.VPN), func(v gateway.View, _ uint32, add func(api.RPSet)) uint32 {
		add(rpSetRow(v, &f))
		return 0
	})
}

func rpSetRow(v gateway.View, f *api.Filter) api.RPSet {
	row := api.RPSet{VPN: v.Config().Name, Discovery: []string{}, BSRs: []api.BSR{}, Mappings: []api.RPMapping{}, Hint: discoveryHint(v)}
	for _, origin := range v.RPDiscovery() {
		row.Discovery = append(row.Discovery, origin.String())
	}
	for _, bsr := range v.BSRs() {
		row.BSRs = append(row.BSRs, api.BSR(bsr))
	}
	for _, m := range v.RPMappings() {
		coversGroups := !f.Group.IsValid() || f.Group.Overlaps(m.Groups)
		if coversGroups && f.Via(m.RP, m.From) {
			row.Mappings = append(row.Mappings, mappingRow(&m))
		}
	}

	if f.Group.IsSingleIP() {
		row.Group = f.Group.Addr()
		row.RP, _ = v.RPFor(row.Group)
		row.Chosen = decidingMapping(v, row.Group)
	}
	return row
}

func decidingMapping(v gateway.View, group netip.Addr) *api.RPMapping {
	m, exists := v.DecidingMapping(group)
	if !exists {
		return nil
	}
	return new(mappingRow(&m))
}

func mappingRow(m *rpmap.Mapping) api.RPMapping {
	row := api.RPMapping{
		Groups: m.Groups, RP: m.RP, Mode: m.Mode.String(), Origin: m.Origin.String(), From: m.From, Expires: m.Expires, Zone: m.Zone,
	}
	if m.Origin == rpmap.FromBSR {
		row.Priority, row.HashMaskLength = new(m.Priority), new(m.HashMaskBits)
	}
	return row
}

// discoveryHint says what to do about a VPN that listens for RPs and has learned none.
func discoveryHint(v gateway.View) string {
	stats := v.RPStats()
	learned := stats.Mappings[rpmap.FromBSR] + stats.Mappings[rpmap.FromAutoRP]
	switch {
	case len(v.RPDiscovery()) == 0 || learned > 0:
		return ""
	case stats.BSRs > 0:
		return "The BSR names no RP; see that a candidate RP reaches it."
	}
	return "No RP has been learned, which can take a minute. If it lasts, run sagw show rejected, and see that the " +
		"neighbour sends Bootstrap messages or 224.0.1.40 to this link."
}

func describeRP(row *api.Explanation, v gateway.View) {
	if row.SSM {
		return
	}
	row.RPMapping = decidingMapping(v, row.Group)
	if row.RPMapping == nil {
		row.RPHint = discoveryHint(v)
	}
}

func countRPs(row *api.VPN, v gateway.View) {
	stats := v.RPStats()
	row.BSRs, row.RPChanges, row.RPMappings = stats.BSRs, stats.Changes, map[string]int{}
	for origin, count := range stats.Mappings {
		row.RPMappings[rpmap.Origin(origin).String()] = count
	}
}
