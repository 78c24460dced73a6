package settings

import (
	"net/netip"

	"sagw/internal/config"
	"sagw/internal/igmp"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/rp/senders"
	"sagw/meshgroup"
	"sagw/pim"
)

// PIM holds the settings of a VPN's PIM router and RP.
type PIM struct {
	Interfaces     []string
	Router         pim.Config
	IGMP           IGMP
	RPs            map[netip.Addr]*pim.RP // the static ones
	Discovery      rpmap.Config
	AcceptFrom     []netip.Prefix
	RegisterFilter meshgroup.Filter
	RegisterRate   int
	Senders        senders.Config
}

// IGMP holds how hosts are served, by IGMP and by MLD.
type IGMP struct {
	Interfaces []string
	Router     igmp.Config
}

func (b *builder) pim(v *config.VPN) *PIM {
	c := v.PIM
	if c == nil {
		return nil
	}
	rps := map[netip.Addr]*pim.RP{}
	for _, rp := range v.RPs {
		rps[rp.Address] = &pim.RP{Address: rp.Address, Self: rp.AnycastLocal, Members: rp.AnycastMembers}
	}
	return &PIM{
		Interfaces: c.Interfaces,
		Router: pim.Config{
			DRPriority:        c.DRPriority,
			HelloInterval:     c.HelloInterval,
			JoinPruneInterval: c.JoinPruneInterval,
			MaxStates:         v.Joins.MaxJoins,
		},
		IGMP:           igmpOf(&c.IGMP),
		RPs:            rps,
		Discovery:      rpmap.Config{BSR: c.Discovery.BSR, AutoRP: c.Discovery.AutoRP, RelaysBSR: len(c.Interfaces) > 1, AcceptFrom: c.Discovery.AcceptFrom},
		AcceptFrom:     c.AcceptRegistersFrom,
		RegisterFilter: b.filters.of(c.RegisterFilter),
		RegisterRate:   c.RegisterRate,
		Senders:        senders.Config{MaxSenders: c.MaxSenders, EncapsulationRate: c.EncapsulationRate, KeepAlive: c.RegisterHoldTime},
	}
}

// Package igmp knows a version of MLD by its counterpart in IGMP.
var (
	igmpVersions = map[int]igmp.Version{2: igmp.V2, 3: igmp.V3}
	mldVersions  = map[int]igmp.Version{1: igmp.V2, 2: igmp.V3}
)

func igmpOf(c *config.IGMP) IGMP {
	return IGMP{
		Interfaces: c.Interfaces,
		Router: igmp.Config{
			IGMPVersion:        igmpVersions[c.IGMPVersion],
			MLDVersion:         mldVersions[c.MLDVersion],
			QueryInterval:      c.QueryInterval,
			ResponseTime:       c.ResponseTime,
			LastMemberInterval: c.LastMemberInterval,
			MaxMemberships:     c.MaxMemberships,
		},
	}
}
