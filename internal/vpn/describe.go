package vpn

import (
	"net/netip"
	"slices"

	"sagw/internal/mcast"
	"sagw/internal/vpn/pmsi"
	"sagw/internal/vpn/tib"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/pim"
)

// Stats are a VPN's sizes and counters.
type Stats struct {
	Sources              meshgroup.Stats // its drops are those of the whole VPN
	Joins                tib.Stats
	Prefixes             int
	Selective            pmsi.Stats
	Senders              int
	Data                 DataCounts
	PIMReceived, PIMSent PIMCounts
}

// Stats returns the sizes and counters without walking a table.
func (v *VPN) Stats() Stats {
	stats := Stats{
		Sources:     v.sources.Stats(),
		Joins:       v.joins.Stats(),
		Prefixes:    v.upstream.Prefixes(),
		Selective:   v.selective.Stats(),
		Senders:     v.senders.Len(),
		Data:        v.firstPackets.counts,
		PIMReceived: v.pim.received,
		PIMSent:     v.pim.sent,
	}
	for why, count := range v.records.drops {
		stats.Sources.Drops[why] += count
	}
	return stats
}

// A Member is another VRF that has announced an I-PMSI route.
type Member struct {
	upstream.Member
	Problem error // why we cannot forward to it
}

// Members returns them by PE and RD.
func (v *VPN) Members() (members []Member) {
	for _, m := range v.upstream.Members() {
		member := Member{Member: m}
		if v.config.Forwarding != nil {
			_, member.Problem = v.config.Forwarding.MemberOf(m.Attrs)
		}
		members = append(members, member)
	}
	return members
}

// SelectiveMethod says how the kernel keeps a flow from the PEs that are not its leaves.
func (v *VPN) SelectiveMethod() string { return v.site.kernel.Method }

// PeerSources returns how many entries an MSDP peer has in the cache, and how many it may have.
func (v *VPN) PeerSources(peer netip.Addr) (held, limit int) { return v.sources.PeerSources(peer) }

// Neighbors returns the PIM neighbours.
func (v *VPN) Neighbors() []pim.Neighbor { return v.router.Neighbors() }

// WalkSources describes one batch of active sources; visit must not keep its argument. Start with cursor 0, and call it
// with the cursor it returns until that is 0 again.
func (v *VPN) WalkSources(cursor uint32, visit func(*meshgroup.Source)) uint32 {
	return v.sources.Walk(cursor, visit)
}

// WalkJoins is WalkSources for joins. The (*,G) state comes first.
func (v *VPN) WalkJoins(cursor uint32, visit func(*tib.Join)) uint32 {
	var found []tib.Join
	if cursor == 0 {
		for _, group := range v.joins.Groups() {
			join, _ := v.joins.Describe(mcast.SG{Group: group})
			found = append(found, join)
		}
	}
	found, cursor = v.joins.Walk(found, cursor)
	for i := range found {
		visit(&found[i])
	}
	return cursor
}

// OnlyKnownBy returns which of MSDP and BGP carries a source, if exactly one does.
func OnlyKnownBy(s *meshgroup.Source) (kind meshgroup.Kind, ok bool) {
	knownBy := func(kind meshgroup.Kind) bool {
		return slices.ContainsFunc(s.Origins, func(o meshgroup.Origin) bool { return o.Kind == kind })
	}
	if knownBy(meshgroup.MSDP) {
		return meshgroup.MSDP, !knownBy(meshgroup.BGP)
	}
	return meshgroup.BGP, knownBy(meshgroup.BGP)
}
