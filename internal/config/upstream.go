package config

import "net/netip"

// Upstream is the [vpn.upstream] table.
type Upstream struct {
	KernelRoutes       bool
	Selection          Selection
	WithoutRouteImport Fallback
	Local              []LocalRoute
	Announce           bool
	AnnounceAs         AnnounceAs
}

// A LocalRoute is one [[vpn.upstream.local]] table.
type LocalRoute struct {
	Prefix    netip.Prefix
	NextHop   netip.Addr
	Interface string
}

// A Selection is a way to choose the upstream PE.
type Selection string

// The values of selection.
const (
	HighestPE Selection = "highest_pe"
	Hash      Selection = "hash"
	Installed Selection = "installed"
)

// A Fallback is a way to find the upstream PE of a route that has no VRF Route Import community.
type Fallback string

// The values of without_route_import.
const (
	Ignore    Fallback = "ignore"
	NextHop   Fallback = "next_hop"
	Recursive Fallback = "recursive"
)

// AnnounceAs says in which SAFI the local prefixes go out.
type AnnounceAs string

// The values of announce_as.
const (
	AsMulticast AnnounceAs = "multicast"
	AsUnicast   AnnounceAs = "unicast"
	AsBoth      AnnounceAs = "both"
)

var (
	selections    = words(HighestPE, Hash, Installed)
	fallbacks     = words(Ignore, NextHop, Recursive)
	announcements = words(AsMulticast, AsUnicast, AsBoth)
)

func readUpstream(s *section, v *VPN) {
	selection := HighestPE
	if v.GlobalTable {
		selection = Installed // PEs cannot be made to agree on one here, RFC 7716 section 2.3.4
	}
	u := &v.Upstream
	u.KernelRoutes = optional(s, "kernel_routes", true, boolean)
	u.Selection = choice(s, "selection", selection, selections)
	u.WithoutRouteImport = choice(s, "without_route_import", Ignore, fallbacks)
	if u.WithoutRouteImport != Ignore && !v.GlobalTable {
		s.fail("without_route_import", "applies to the global table only; a join in a VPN needs the VRF Route Import community, so remove the key")
	}
	u.Local = readLocalRoutes(s.tables("local"), setOf(v.Interfaces()))
	readAnnouncement(s, v)
}

func readLocalRoutes(sections []*section, pimInterfaces set[string]) (routes []LocalRoute) {
	for _, s := range sections {
		route := LocalRoute{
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
	v.Upstream.AnnounceAs = choice(s, "announce_as", AsMulticast, announcements)
	v.Upstream.Announce = optional(s, "announce", false, boolean)
	if !v.Upstream.Announce {
		if s.has("announce_as") && !s.has("announce") {
			s.warn("announce_as", "has no effect, because nothing is announced; add announce = true")
		}
		return
	}

	hidesUnicastRoutes := v.GlobalTable && !s.has("announce_as") && !v.ObserveOnly
	if hidesUnicastRoutes { // RFC 7716 section 2.3
		s.warn("announce", "the prefixes go out in SAFI 2, which ends every join that other sites have made by a SAFI 1 route; "+
			`set announce_as = "multicast" if every site announces its sources in SAFI 2, or else "unicast", which also draws unicast traffic`)
	}
	if len(v.Upstream.Local) == 0 {
		s.fail("announce", "there is no [[vpn.upstream.local]] prefix to announce; add the prefixes of this site's sources")
	}
}
