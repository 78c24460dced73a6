package config

import (
	"math"
	"net/netip"
	"time"

	"github.com/gaissmai/bart"

	"sagw/internal/bgp/wire"
	"sagw/internal/host"
	"sagw/internal/vpn/rp/senders"
	"sagw/internal/vpn/tib"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/pim"
)

const (
	defaultMaxJoins          = 250_000
	defaultRegisterRate      = 10_000
	defaultMaxSenders        = 10_000
	defaultEncapsulationRate = 1000
	// maxPIMInterval makes the hold time, which is 3.5 times it, fit in 16 bits.
	maxPIMInterval = 18000 * time.Second
)

func readPIM(s *section, v *VPN, rps map[netip.Addr]*pim.RP) {
	if !s.exists() {
		return
	}
	v.PIM = &PIM{
		Interfaces: list(s, "interfaces", deviceName),
		Router: pim.Config{
			DRPriority:        optional(s, "dr_priority", 0, number[uint32](0, math.MaxUint32)),
			HelloInterval:     optional(s, "hello_interval", pim.DefaultHelloInterval, duration(time.Second, maxPIMInterval)),
			JoinPruneInterval: optional(s, "join_prune_interval", pim.DefaultJoinPruneInterval, duration(time.Second, maxPIMInterval)),
		},
		RPs:            rps,
		AcceptFrom:     list(s, "accept_registers_from", prefix),
		RegisterFilter: readFilter(s, "register_filter"),
		RegisterRate:   optional(s, "register_rate", defaultRegisterRate, orNone),
	}
	v.PIM.IGMP = readIGMP(s, v.PIM.Interfaces)
	if s.has("accept_registers_from") && len(v.PIM.AcceptFrom) == 0 {
		s.fail("accept_registers_from", `is empty; leave it out to accept all, or deny all with register_filter = [{ action = "deny" }]`)
	}
	readRPDiscovery(s, v)
	v.Sources.RegisterHoldTime = optional(s, "register_hold_time", meshgroup.DefaultRegisterHoldTime, duration(time.Second, 24*time.Hour))
	v.PIM.Senders = senders.Config{
		MaxSenders:        optional(s, "max_senders", defaultMaxSenders, count),
		EncapsulationRate: optional(s, "encapsulation_rate", defaultEncapsulationRate, orNone),
		KeepAlive:         v.Sources.RegisterHoldTime,
	}
}

func (v *VPN) interfaces() []string {
	if v.PIM == nil {
		return nil
	}
	return v.PIM.Interfaces
}

func (v *VPN) makesJoins() bool { return len(v.interfaces()) > 0 || len(v.Joins.Static) > 0 }

func readInterface(s *section, pimInterfaces set[string]) string {
	iface := optional(s, "interface", "", deviceName)
	if iface != "" && !pimInterfaces[iface] {
		s.fail("interface", "%s is not among vpn.pim.interfaces; add it there", iface)
	}
	return iface
}

func readUpstream(s *section, v *VPN, b *BGP) {
	u := &v.Upstream
	*u = upstream.Config{
		ASN: b.publicAS(), Global: v.Import.Global, SiteOfOrigin: v.Sources.SiteOfOrigin, Interfaces: v.interfaces(),
		Targets: v.Import.Targets, KernelRoutes: optional(s, "kernel_routes", true, boolean),
	}
	if u.Global {
		u.Selection = upstream.Installed // PEs cannot be made to agree on one here, RFC 7716 section 2.3.4
	}
	u.Selection = choice(s, "selection", u.Selection, map[string]upstream.Selection{
		"highest_pe": upstream.HighestPE, "hash": upstream.Hash, "installed": upstream.Installed,
	})
	u.Fallback = choice(s, "without_route_import", upstream.NoFallback, map[string]upstream.Fallback{
		"ignore": upstream.NoFallback, "next_hop": upstream.NextHop, "recursive": upstream.Recursive,
	})
	if u.Fallback != upstream.NoFallback && !u.Global {
		s.fail("without_route_import", "applies to the global table only; a join in a VPN needs the VRF Route Import community, so remove the key")
	}
	u.Local = readLocalRoutes(s.tables("local"), setOf(v.interfaces()))
	readAnnouncement(s, v)
}

func readLocalRoutes(sections []*section, pimInterfaces set[string]) (routes []host.Route) {
	for _, s := range sections {
		route := host.Route{
			Prefix:    required(s, "prefix", prefix),
			NextHop:   optional(s, "via", netip.Addr{}, nextHop),
			Interface: readInterface(s, pimInterfaces),
		}
		hasBoth := route.Prefix.IsValid() && route.NextHop.IsValid()
		if hasBoth && route.NextHop.Is4() != route.Prefix.Addr().Is4() {
			s.fail("via", "is not of the same family as the prefix; make both IPv4 or both IPv6")
		}
		routes = append(routes, route)
	}
	return routes
}

func readAnnouncement(s *section, v *VPN) {
	const multicast, unicast = 1<<wire.VPNMulticast4 | 1<<wire.Multicast4, 1<<wire.VPN4 | 1<<wire.Unicast4
	families := choice(s, "announce_as", multicast, map[string]wire.Families{
		"multicast": multicast, "unicast": unicast, "both": multicast | unicast,
	})
	if !optional(s, "announce", false, boolean) {
		if s.has("announce_as") && !s.has("announce") {
			s.warn("announce_as", "has no effect, because nothing is announced; add announce = true")
		}
		return
	}

	v.Export.Prefixes = families & wire.VPNFamilies
	if v.Import.Global {
		v.Export.Prefixes = families & wire.GlobalFamilies
	}
	hidesUnicastRoutes := v.Import.Global && !s.has("announce_as") && !v.Sources.ObserveOnly
	if hidesUnicastRoutes { // RFC 7716 section 2.3
		s.warn("announce", "the prefixes go out in SAFI 2, which ends every join that other sites have made by a SAFI 1 route; "+
			`set announce_as = "multicast" if every site announces its sources in SAFI 2, or else "unicast", which also draws unicast traffic`)
	}
	if len(v.Upstream.Local) == 0 {
		s.fail("announce", "there is no [[vpn.upstream.local]] prefix to announce; add the prefixes of this site's sources")
	}
}

func readJoins(s *section, v *VPN, b *BGP) {
	j := &v.Joins
	*j = tib.Config{
		Confederation: b.Confederation,
		ASN:           b.ASN, NextHop: b.NextHop, Global: v.Import.Global, Groups: v.Sources.Groups, ObserveOnly: v.Sources.ObserveOnly,
		MaxJoins:      optional(s, "max_joins", defaultMaxJoins, count),
		SourceDelay:   optional(s, "source_delay", 5*time.Second, duration(0, time.Hour)),
		PruneDelay:    optional(s, "prune_delay", 3*time.Second, duration(0, time.Hour)),
		WithdrawDelay: optional(s, "withdraw_delay", 0, duration(0, time.Hour)),
		Rate:          optional(s, "rate", 0, orNone),
		NonSegmented:  choice(s, "inter_as", false, map[string]bool{"segmented": false, "non_segmented": true}),
	}
	if v.PIM != nil {
		v.PIM.Router.MaxStates = j.MaxJoins
	}

	pimInterfaces := setOf(v.interfaces())
	isSSM := ssmLookup(j.Groups.SSM)
	for _, s := range s.tables("static") {
		j.Static = append(j.Static, readStaticJoin(s, pimInterfaces, isSSM))
	}
}

// ssmLookup is Groups.IsSSM without a pass over all ranges for each group.
func ssmLookup(ranges []netip.Prefix) func(group netip.Addr) bool {
	var standard meshgroup.Groups
	var configured bart.Lite
	for _, r := range ranges {
		configured.Insert(r)
	}
	return func(group netip.Addr) bool { return standard.IsSSM(group) || configured.Contains(group) }
}

func readStaticJoin(s *section, pimInterfaces set[string], isSSM func(netip.Addr) bool) tib.Static {
	join := tib.Static{Interface: readInterface(s, pimInterfaces)}
	join.Source = optional(s, "source", netip.Addr{}, sourceOrAny)
	join.Group = required(s, "group", group)

	hasSource := join.Source.IsValid()
	switch {
	case !join.Group.IsValid():
	case hasSource && join.Source.Is4() != join.Group.Is4():
		s.fail("source", "is not of the same family as the group; make both IPv4 or both IPv6")
	case !hasSource && isSSM(join.Group):
		s.fail("source", "is required, because %v is source-specific", join.Group)
	}
	return join
}

func sourceOrAny(v scalar) (netip.Addr, error) {
	if v.String() == "*" {
		return netip.Addr{}, nil
	}
	return addressThat(`a routable unicast address or "*"`, netip.Addr.IsGlobalUnicast)(v)
}
