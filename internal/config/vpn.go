package config

import (
	"encoding/binary"
	"hash/fnv"
	"math"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/host/sockets"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/pim"
	"sagw/rpec"
)

// maxExportTargets leaves room for routes in a 4096-byte UPDATE, even if all are of the 20-byte kind.
const maxExportTargets = 128

var standardSSM = netip.MustParsePrefix("232.0.0.0/8")

func readVPN(s *section, b *BGP) *VPN {
	v := &VPN{
		Name:        required(s, "name", name),
		Description: optional(s, "description", "", description),
		Place:       sockets.Place{Namespace: optional(s, "netns", "", namespace), VRF: optional(s, "vrf", "", deviceName)},
		Sources: meshgroup.Config{
			MaxSources:   optional(s, "max_sources", meshgroup.DefaultMaxSources, count),
			EchoHoldTime: optional(s, "echo_hold_time", meshgroup.DefaultEchoHoldTime, duration(time.Second, 24*time.Hour)),
			SiteOfOrigin: optional(s, "site_of_origin", rpec.Community{}, siteOfOrigin),
			ObserveOnly:  optional(s, "observe_only", false, boolean),
			NextHop:      b.NextHop,
		},
	}
	v.Sources.SSM = list(s, "ssm_groups", groupPrefix)
	v.Sources.Boundary = readBoundary(s)
	readSourceLimits(s, &v.Sources)
	readRD(s, v)
	readTargets(s, v)
	rps := readRPs(s, v)
	readConversion(s.table("convert"), &v.Sources)
	peers := readMSDP(s.table("msdp"), v)
	readPIM(s.table("pim"), v, rps)
	readUpstream(s.table("upstream"), v, b)
	readJoins(s.table("joins"), v, b)
	readForwarding(s.table("forwarding"), v, b)
	v.Export.Membership = optional(s, "announce_membership", v.Forwarding != nil, boolean)
	readRouteImport(s, v, b)
	markVRF(v)
	checkVPN(s, v)
	warnOfIdleVPN(s, v)
	warnOfMSDPPeers(peers, v)
	return v
}

func readRD(s *section, v *VPN) {
	v.Import.Global = optional(s, "global_table", false, boolean)
	v.Export.RD = optional(s, "rd", mvpnsa.RD{}, routeDistinguisher)
	switch {
	case v.Import.Global && s.has("rd"):
		s.fail("rd", "the global table has no route distinguisher; set either rd or global_table")
	case v.Import.Global:
	case !s.has("rd"):
		s.fail("rd", "is required, unless global_table = true")
	case v.Export.RD == mvpnsa.RD{}:
		s.fail("rd", "zero stands for the global table; write global_table = true")
	}
}

func readTargets(s *section, v *VPN) {
	both := list(s, "route_targets", target)
	inBoth := setOf(both)
	s.document.twoWayTargets[v] = both
	merged := func(key string) []rpec.Community {
		own := slices.DeleteFunc(list(s, key, target), func(c rpec.Community) bool { return inBoth[c] })
		return slices.Concat(both, own)
	}
	v.Import.Targets = merged("import_targets")
	v.Export.Communities = merged("export_targets")

	badTargets := s.hasFailed("route_targets", "import_targets", "export_targets")
	switch {
	case len(v.Export.Communities) > maxExportTargets:
		s.fail("export_targets", "a route has room for %d targets, not %d; export fewer", maxExportTargets, len(v.Export.Communities))
	case v.Import.Global || badTargets:
	case len(v.Import.Targets)+len(v.Export.Communities) == 0:
		s.fail("route_targets", "is required, or else import_targets and export_targets")
	case len(v.Export.Communities) == 0:
		s.warn("export_targets", "there are none, so no other site imports this site's sources; add the target that the other sites import")
	case len(v.Import.Targets) == 0:
		s.warn("import_targets", "there are none, so this site learns no other site's sources; add the target that the other sites export")
	}

	if origin := v.Sources.SiteOfOrigin; origin != (rpec.Community{}) {
		v.Export.Communities = append(v.Export.Communities, origin)
	}
}

// readRouteImport gives a VPN that can have sources behind it the number by which joins find it. The default follows
// from the RD, so that it survives restarts and a reordering of the file.
func readRouteImport(s *section, v *VPN, b *BGP) {
	rd := v.Export.RD
	id := binary.BigEndian.Uint16(rd[6:])
	if id == 0 && !v.Import.Global {
		hash := fnv.New32a()
		_, _ = hash.Write(rd[:])
		id = uint16(1 + hash.Sum32()%math.MaxUint16)
	}
	id = optional(s, "route_import_id", id, port)
	if v.Import.Global && s.has("route_import_id") {
		s.fail("route_import_id", "is always 0 in the global table (RFC 7716 section 2.2); remove the key")
	}
	canHaveSources := v.PIM != nil || len(v.Upstream.Local) > 0
	if canHaveSources && b.NextHop.IsValid() {
		v.Import.JoinTarget = rpec.AddressTarget(b.NextHop, id)
		v.Export.RouteImport = rpec.RouteImport(b.NextHop, id)
	}
}

func readRPs(s *section, v *VPN) map[netip.Addr]*pim.RP {
	rps, owners := map[netip.Addr]*pim.RP{}, map[netip.Prefix]netip.Addr{}
	for _, s := range s.tables("rp") {
		rp := &pim.RP{Address: required(s, "address", unicast), Self: optional(s, "anycast_local", netip.Addr{}, unicast)}
		rp.Members = slices.DeleteFunc(list(s, "anycast_members", unicast), func(a netip.Addr) bool { return a == rp.Self })
		groups := list(s, "groups", groupPrefix)
		if !rp.Address.IsValid() {
			continue
		}
		if !s.has("groups") {
			groups = []netip.Prefix{allGroups6}
			if rp.Address.Is4() {
				groups = []netip.Prefix{allGroups4}
			}
			noteList(s, "groups", groups)
		}
		for _, g := range groups {
			if g.Addr().Is4() != rp.Address.Is4() {
				s.fail("groups", "%v is not of the same family as the RP; give it an RP of its own family", g)
			} else if other, taken := owners[g]; taken {
				s.fail("groups", "%v already has the RP %v; give each RP its own groups", g, other)
			}
			owners[g] = rp.Address
		}
		if rps[rp.Address] != nil {
			s.fail("address", "%v is listed twice; give it all its groups in one table", rp.Address)
		}
		checkAnycast(s, rp)
		warnOfSSMOnly(s, groups)
		rps[rp.Address] = rp
		v.Sources.RPs = append(v.Sources.RPs, meshgroup.RP{Address: rp.Address, Groups: groups, Anycast: rp.Members})
	}
	return rps
}

// warnOfSSMOnly names an RP that can never be used, since SSM has none.
func warnOfSSMOnly(s *section, groups []netip.Prefix) {
	hasAnySource := func(g netip.Prefix) bool { return g.Bits() < standardSSM.Bits() || !standardSSM.Contains(g.Addr()) }
	if len(groups) > 0 && !slices.ContainsFunc(groups, hasAnySource) {
		s.warn("groups", "all lie in %v, which is for SSM and uses no RP; list the any-source groups of this RP", standardSSM)
	}
}

func checkAnycast(s *section, rp *pim.RP) {
	isUnfit := func(member netip.Addr) bool { return member == rp.Address || member.Is4() != rp.Address.Is4() }
	switch {
	case len(rp.Members) == 0 && !rp.Self.IsValid():
	case len(rp.Members) == 0:
		s.fail("anycast_members", "is required with anycast_local")
	case !rp.Self.IsValid():
		s.fail("anycast_local", "is required with anycast_members: the address by which they know this gateway")
	case isUnfit(rp.Self), slices.ContainsFunc(rp.Members, isUnfit):
		s.fail("anycast_members", "each member needs an address of its own, in the family of the shared one (RFC 4610 section 3)")
	}
}

func readConversion(s *section, c *meshgroup.Config) {
	c.NoMSDPToBGP = !optional(s, "msdp_to_bgp", true, boolean)
	c.NoBGPToMSDP = !optional(s, "bgp_to_msdp", true, boolean)
	c.AllRoutes = choice(s, "routes", false, map[string]bool{"best": false, "all": true})
	c.MaxRoutes = optional(s, "max_routes", 0, orNone)
	c.RouteRate = optional(s, "route_rate", 0, orNone)
	c.FilterToBGP, c.FilterToMSDP = readFilter(s, "filter_to_bgp"), readFilter(s, "filter_to_msdp")
}
