package config

import (
	"encoding/binary"
	"hash/fnv"
	"math"
	"net/netip"
	"slices"
	"time"

	"sagw/mvpnsa"
	"sagw/rpec"
)

const (
	defaultMaxSources = 250_000
	// defaultEchoHoldTime is longer than longestCRPCache.
	defaultEchoHoldTime = 360 * time.Second
	// maxExportTargets leaves room for routes in a 4096-byte UPDATE, even if all are of the 20-byte kind.
	maxExportTargets = 128
)

// A VPN is one [[vpn]] table.
type VPN struct {
	Name, Description string
	Namespace, VRF    string
	ObserveOnly       bool

	GlobalTable        bool
	RD                 mvpnsa.RD
	RouteImportID      uint16
	AnnounceMembership bool
	SiteOfOrigin       rpec.Community
	// The other two lists do not repeat RouteTargets.
	RouteTargets, ImportTargets, ExportTargets []rpec.Community

	MaxSources, WarnPercent int
	Limits                  []Limit
	EchoHoldTime            time.Duration
	SSMGroups               []netip.Prefix
	Boundary                Filter
	RPs                     []RP

	Convert    Convert
	MSDP       MSDP // zero without the table
	PIM        *PIM // nil without the table
	Upstream   Upstream
	Joins      Joins
	Forwarding *Forwarding // nil without the table
}

// Convert is the [vpn.convert] table.
type Convert struct {
	MSDPToBGP, BGPToMSDP      bool
	AllRoutes                 bool
	MaxRoutes, RouteRate      int
	FilterToBGP, FilterToMSDP Filter
}

// Imports returns all the targets that the VPN imports.
func (v *VPN) Imports() []rpec.Community { return slices.Concat(v.RouteTargets, v.ImportTargets) }

// Exports returns all the targets that the VPN exports.
func (v *VPN) Exports() []rpec.Community { return slices.Concat(v.RouteTargets, v.ExportTargets) }

// TakesJoins reports whether the VPN can have sources behind it, and so has a use for its RouteImportID.
func (v *VPN) TakesJoins() bool { return v.PIM != nil || len(v.Upstream.Local) > 0 }

func (v *VPN) hasSiteOfOrigin() bool { return v.SiteOfOrigin != rpec.Community{} }

func readVPN(s *section, b *BGP) *VPN {
	v := &VPN{
		Name:         required(s, "name", name),
		Description:  optional(s, "description", "", description),
		Namespace:    optional(s, "netns", "", namespace),
		VRF:          optional(s, "vrf", "", deviceName),
		MaxSources:   optional(s, "max_sources", defaultMaxSources, count),
		EchoHoldTime: optional(s, "echo_hold_time", defaultEchoHoldTime, duration(time.Second, 24*time.Hour)),
		SiteOfOrigin: optional(s, "site_of_origin", rpec.Community{}, siteOfOrigin),
		ObserveOnly:  optional(s, "observe_only", false, boolean),
		SSMGroups:    list(s, "ssm_groups", groupPrefix),
		Boundary:     readBoundary(s),
	}
	readSourceLimits(s, v)
	readRD(s, v)
	readTargets(s, v)
	v.RPs = readRPs(s.tables("rp"))
	v.Convert = readConvert(s.table("convert"))
	peers := readMSDP(s.table("msdp"), v)
	readPIM(s.table("pim"), v)
	readUpstream(s.table("upstream"), v)
	readJoins(s.table("joins"), v)
	readForwarding(s.table("forwarding"), v, b.NextHop)
	v.AnnounceMembership = optional(s, "announce_membership", v.Forwarding != nil, boolean)
	readRouteImportID(s, v)

	checkVPN(s, v)
	warnOfIdleVPN(s, v)
	warnOfMSDPPeers(peers, v)
	return v
}

func readRD(s *section, v *VPN) {
	v.GlobalTable = optional(s, "global_table", false, boolean)
	v.RD = optional(s, "rd", mvpnsa.RD{}, routeDistinguisher)
	switch {
	case v.GlobalTable && s.has("rd"):
		s.fail("rd", "the global table has no route distinguisher; set either rd or global_table")
	case v.GlobalTable:
	case !s.has("rd"):
		s.fail("rd", "is required, unless global_table = true")
	case v.RD == mvpnsa.RD{}:
		s.fail("rd", "zero stands for the global table; write global_table = true")
	}
}

func readTargets(s *section, v *VPN) {
	v.RouteTargets = list(s, "route_targets", target)
	isTwoWay := setOf(v.RouteTargets)
	oneWay := func(key string) []rpec.Community {
		return slices.DeleteFunc(list(s, key, target), func(c rpec.Community) bool { return isTwoWay[c] })
	}
	v.ImportTargets = oneWay("import_targets")
	v.ExportTargets = oneWay("export_targets")

	imports := len(v.RouteTargets) + len(v.ImportTargets)
	exports := len(v.RouteTargets) + len(v.ExportTargets)
	badTargets := s.hasFailed("route_targets", "import_targets", "export_targets")
	switch {
	case exports > maxExportTargets:
		s.fail("export_targets", "a route has room for %d targets, not %d; export fewer", maxExportTargets, exports)
	case v.GlobalTable || badTargets:
	case imports+exports == 0:
		s.fail("route_targets", "is required, or else import_targets and export_targets")
	case exports == 0:
		s.warn("export_targets", "there are none, so no other site imports this site's sources; add the target that the other sites import")
	case imports == 0:
		s.warn("import_targets", "there are none, so this site learns no other site's sources; add the target that the other sites export")
	}
}

// readRouteImportID reads the number by which joins find a VPN. The default follows from the RD, so that it survives
// restarts and a reordering of the file.
func readRouteImportID(s *section, v *VPN) {
	rd := v.RD
	id := binary.BigEndian.Uint16(rd[6:])
	if id == 0 && !v.GlobalTable {
		hash := fnv.New32a()
		_, _ = hash.Write(rd[:])
		id = uint16(1 + hash.Sum32()%math.MaxUint16)
	}
	v.RouteImportID = optional(s, "route_import_id", id, port)
	if v.GlobalTable && s.has("route_import_id") {
		s.fail("route_import_id", "is always 0 in the global table (RFC 7716 section 2.2); remove the key")
	}
}

var routeChoices = map[string]bool{"best": false, "all": true}

func readConvert(s *section) Convert {
	return Convert{
		MSDPToBGP:    optional(s, "msdp_to_bgp", true, boolean),
		BGPToMSDP:    optional(s, "bgp_to_msdp", true, boolean),
		AllRoutes:    choice(s, "routes", false, routeChoices),
		MaxRoutes:    optional(s, "max_routes", 0, orNone),
		RouteRate:    optional(s, "route_rate", 0, orNone),
		FilterToBGP:  readFilter(s, "filter_to_bgp"),
		FilterToMSDP: readFilter(s, "filter_to_msdp"),
	}
}
