package settings

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bfd"
	"sagw/internal/bgp"
	"sagw/internal/bgp/wire"
	"sagw/internal/config"
)

// BGP holds the settings of the speaker.
type BGP struct {
	ASN                          uint32
	Confederation                wire.Confederation
	RouterID, ClusterID, NextHop netip.Addr
	Listen                       config.Endpoint[[]netip.AddrPort]
	RestartTime, StaleTime       time.Duration
	EndOfRIBDelay                time.Duration
	ParallelSessions             bool
	ASBR                         bool
	Peers                        []bgp.PeerConfig
}

func bgpOf(c *config.BGP) BGP {
	return BGP{
		ASN:              c.ASN,
		Confederation:    wire.Confederation{ID: c.ConfederationID, Members: c.ConfederationMembers},
		RouterID:         c.RouterID,
		ClusterID:        c.ClusterID,
		NextHop:          c.NextHop,
		Listen:           c.Listen,
		RestartTime:      c.RestartTime,
		StaleTime:        c.StaleTime,
		EndOfRIBDelay:    c.EndOfRIBDelay,
		ParallelSessions: c.ParallelSessions,
		ASBR:             c.ASBR,
		Peers:            each(c.Peers, func(p config.BGPPeer) bgp.PeerConfig { return bgpPeerOf(p, c.ASN) }),
	}
}

func bgpPeerOf(p config.BGPPeer, ownASN uint32) bgp.PeerConfig {
	families := familiesOf(p.Families)
	if p.RTConstraint {
		families = families.With(wire.RTConstraint)
	}
	return bgp.PeerConfig{
		Address:         p.Address,
		Port:            p.Port,
		LocalAddress:    p.LocalAddress,
		ASN:             p.ASN,
		Passive:         p.Passive,
		Password:        p.Password,
		TTLSecurity:     p.TTLSecurity,
		HoldTime:        p.HoldTime,
		ConnectRetry:    p.ConnectRetry,
		Families:        families,
		GracefulRestart: p.GracefulRestart,
		ReflectorClient: p.ReflectorClient,
		Targets:         wire.NewTargetList(p.RouteTargets),
		MaxRoutes:       p.MaxRoutes,
		Shutdown:        p.Shutdown,
		Description:     p.Description,
		BFD:             bfdOf(p.BFD, p.ASN != ownASN),
	}
}

func familiesOf(names []config.Family) (families wire.Families) {
	for f := range wire.AllFamilies.All() {
		if slices.Contains(names, config.Family(f.String())) {
			families = families.With(f)
		}
	}
	return families
}

var bfdHops = map[config.Hops]bfd.Hops{
	config.HopsBySubnet: bfd.HopsBySubnet, config.SingleHop: bfd.SingleHop, config.Multihop: bfd.Multihop,
}

func bfdOf(c config.BFD, isExternal bool) bfd.Settings {
	if !c.Enabled {
		return bfd.Settings{}
	}
	hops := bfdHops[c.Hops]
	if hops == bfd.HopsBySubnet && isExternal { // FRR runs multihop with an internal peer that shares only a link with it
		hops = bfd.HopsByLink
	}
	return bfd.Settings{Enabled: true, Hops: hops, Timers: bfd.Timers{Interval: c.Interval, Multiplier: c.Multiplier}}
}
