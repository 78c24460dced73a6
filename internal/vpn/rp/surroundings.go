package rp

import (
	"net/netip"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/vpn/health"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/site"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
)

// Surroundings is what a Registrar and a DR read and drive.
type Surroundings struct {
	RPs        *Map
	Sources    *meshgroup.Table
	Upstream   *upstream.Table
	Interfaces *site.Interfaces
	PIM        *site.PIM
	MSDP       *site.MSDPPeers
	FIB        *fib.Table
	Health     *health.Health
	Journal    *journal.Journal
	Trees      Trees
	// FirstPacket is given the packet in the Register of a new source.
	FirstPacket func(now time.Time, of meshgroup.Event, packet []byte)
}

// Trees is the join table.
type Trees interface {
	// ReceiveRegister says whether to stop the DR.
	ReceiveRegister(sg mcast.SG, hasData bool) (stop bool)
	SenderChanged(mcast.SG)
	SiteChanged()
}

func (s *Surroundings) isAcrossCore(router netip.Addr) bool {
	hop := s.Upstream.Lookup(mcast.SG{Source: router, Group: router}) // the group only gives the family
	return hop.IsAcrossCore()
}

// WhyNotAnySource says why an (S,G) can never be an any-source flow.
func WhyNotAnySource(groups *meshgroup.Groups, sg mcast.SG) drop.Reason {
	why := sg.Check()
	if why == drop.None && groups.IsSSM(sg.Group) {
		return drop.SSMGroup
	}
	return why
}
