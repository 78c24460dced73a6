// Package inspect answers the operator's questions about one VPN. It changes nothing.
package inspect

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/probe"
	"sagw/internal/settings"
	"sagw/internal/vpn/health"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/pmsi"
	"sagw/internal/vpn/rp"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/rp/senders"
	"sagw/internal/vpn/sadata"
	"sagw/internal/vpn/site"
	"sagw/internal/vpn/tib"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/pim"
)

// Parts are those of a VPN that a View reads.
type Parts struct {
	Config   *settings.VPN
	Problems []string
	Health   *health.Health
	Journal  *journal.Journal
	FIB      *fib.Table

	Sources  *meshgroup.Table
	Data     *sadata.Relay
	Upstream *upstream.Table
	Members  *pmsi.Members
	Tunnels  *pmsi.Table
	Trees    *tib.Table

	MSDP     *site.MSDPPeers
	PIM      *site.PIM
	Hosts    *site.Hosts
	Election *site.Election
	RPs      *rp.Map
	DR       *rp.DR
}

// A View is valid until the VPN's next event.
type View struct{ vpn Parts }

// New returns a view of a VPN.
func New(parts Parts) *View { return &View{parts} }

// Config returns the config in effect.
func (v *View) Config() *settings.VPN { return v.vpn.Config }

// Problems returns why the VPN is not fully in place.
func (v *View) Problems() []string { return v.vpn.Problems }

// Health returns what the VPN can do.
func (v *View) Health() health.Health { return *v.vpn.Health }

// Stats are a VPN's sizes and counters.
type Stats struct {
	Sources              meshgroup.Stats // its drops are those of the whole VPN
	Joins                tib.Stats
	Prefixes             int
	Selective            pmsi.Stats
	Senders              int
	Silent, Misdirected  int // flows
	Data                 sadata.Counts
	PIMReceived, PIMSent site.PIMCounts
}

// Stats returns the sizes and counters without walking a table.
func (v *View) Stats() Stats {
	stats := Stats{
		Sources:     v.vpn.Sources.Stats(),
		Joins:       v.vpn.Trees.Stats(),
		Prefixes:    v.vpn.Upstream.Prefixes(),
		Selective:   v.vpn.Tunnels.Stats(),
		Senders:     v.vpn.DR.Len(),
		Silent:      v.vpn.FIB.Flows(fib.Silent),
		Misdirected: v.vpn.FIB.Flows(fib.Misdirected),
		Data:        v.vpn.Data.Counts,
		PIMReceived: v.vpn.PIM.Received,
		PIMSent:     v.vpn.PIM.Sent,
	}
	for why, count := range v.vpn.Journal.Drops() {
		stats.Sources.Drops[why] += count
	}
	return stats
}

// WalkSources describes one batch of active sources; visit must not keep its argument. Start with cursor 0, and call it
// with the cursor it returns until that is 0 again.
func (v *View) WalkSources(cursor uint32, visit func(*meshgroup.Source)) uint32 {
	return v.vpn.Sources.Walk(cursor, visit)
}

// WalkJoins is WalkSources for joins. The (*,G) state comes first.
func (v *View) WalkJoins(cursor uint32, visit func(*tib.Join)) uint32 {
	return v.vpn.Trees.Walk(cursor, visit)
}

// NearlyFull returns some of the allowances that have reached warn_percent, and how many have.
func (v *View) NearlyFull() (some []meshgroup.Allowance, count int) {
	return v.vpn.Sources.NearlyFull()
}

// IsMSDPPeer reports whether a peer is told of sources by MSDP. Any other is an Anycast-RP member, told by PIM.
func (v *View) IsMSDPPeer(addr netip.Addr) bool { return v.vpn.MSDP.Has(addr) }

// PeerSources returns how many entries an MSDP peer has in the cache, and how many it may have.
func (v *View) PeerSources(peer netip.Addr) (held, limit int) { return v.vpn.Sources.PeerSources(peer) }

// Neighbors returns the PIM neighbours.
func (v *View) Neighbors() []pim.Neighbor { return v.vpn.PIM.Neighbors() }

// Seats returns how the gateway stands for DR on the links that have neighbours.
func (v *View) Seats() []site.Seat { return v.vpn.Election.Seats() }

// Senders returns the hosts that send on the LANs whose DR the gateway is.
func (v *View) Senders() []senders.Sender { return v.vpn.DR.All() }

// Hosts is what may be asked of IGMP and MLD.
type Hosts interface {
	Stats() site.IGMPStats
	Walk(now time.Time, cursor uint32, visit func(*site.Membership)) uint32
	MembershipsOf(now time.Time, sg mcast.SG) []site.Membership
}

// Hosts returns the VPN's IGMP and MLD.
func (v *View) Hosts() Hosts { return v.vpn.Hosts }

// RPs is what may be asked of the mapping of groups to RPs.
type RPs interface {
	Stats() rp.Stats
	For(group netip.Addr) (netip.Addr, bool)
	BSRs() []rpmap.BSR
	Discovery() []rpmap.Origin
	Mappings() []rpmap.Mapping
	DecidingMapping(group netip.Addr) (rpmap.Mapping, bool)
}

// RPs returns the VPN's RPs.
func (v *View) RPs() RPs { return v.vpn.RPs }

// Tunnels is what may be asked of the selective tunnels.
type Tunnels interface {
	Reception(mcast.SG) (pmsi.Reception, bool)
	Transmission(mcast.SG) (pmsi.Transmission, bool)
}

// Tunnels returns the VPN's selective tunnels.
func (v *View) Tunnels() Tunnels { return v.vpn.Tunnels }

// SelectiveMethod says how the kernel keeps a flow from the PEs that are not its leaves.
func (v *View) SelectiveMethod() string { return v.vpn.FIB.Kernel.Method }

// A Member is another VRF that has announced an I-PMSI route.
type Member struct {
	pmsi.Member
	Problem  error // why we cannot forward to it
	Probes   probe.Status
	IsProbed bool // its probes should reach us
}

// Members returns them by PE and RD.
func (v *View) Members() (members []Member) {
	for _, m := range v.vpn.Members.Of(wire.MVPN4) {
		member := Member{Member: m}
		if v.vpn.Config.Forwarding != nil {
			_, member.Problem = v.vpn.Config.Forwarding.MemberOf(m.Attrs)
		}
		member.Probes, member.IsProbed = v.vpn.Tunnels.StatusOf(m)
		members = append(members, member)
	}
	return members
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
