package upstream

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/meshgroup"
	"sagw/mvpnsa"
)

// maxRecursion bounds the chain of next hops, which peers can make a loop of.
const maxRecursion = 8

// A Hop is where a source is. Reason says why it cannot be joined, if so.
type Hop struct {
	Local, Remote bool
	Reason        drop.Reason
	host.Route    // the prefix; if Local, also the way to it

	PE       netip.Addr
	VRF      uint16 // with PE, the C-multicast Import RT
	RD       mvpnsa.RD
	SourceAS uint32
	SharedRD bool // another PE announces the prefix under the same RD
	Attrs    *wire.Attrs
	Detour   Detour
}

// IsDirect reports whether the source is on one of the gateway's own LANs.
func (h *Hop) IsDirect() bool { return h.Local && h.Reason == drop.None && !h.NextHop.IsValid() }

// IsAcrossCore reports whether the route is another site's, even if it names no PE to join at.
func (h *Hop) IsAcrossCore() bool { return h.Remote || h.Reason == drop.NoRouteImport }

// Lookup finds the upstream hop of a flow. At equal prefix length the site's side wins, unless its link is down.
func (t *Table) Lookup(sg mcast.SG) Hop {
	prefix, routes := t.covering(sg.Source, t.namesPE)
	ways := t.localWays(sg.Source, false)
	if len(ways) > 0 && ways[0].Prefix.Bits() >= prefix.Bits() {
		local := t.localHop(sg, ways)
		hasGoneWithALink := local.Reason == drop.SourceUnreachable && t.lacksALink()
		if !hasGoneWithALink || len(routes) == 0 {
			return local
		}
	}
	if len(routes) == 0 {
		return t.noHop(sg.Source)
	}

	chosen, detour := t.chooseFittest(sg, t.withoutStale(sg.Source, prefix, routes))
	hop := t.hopOf(chosen)
	hop.Prefix, hop.Detour = prefix, detour
	hop.SharedRD = slices.ContainsFunc(routes, func(c Path) bool { return c.RD == hop.RD && t.hopOf(c).PE != hop.PE })
	return t.bypassPartner(hop, sg, ways)
}

// namesPE reports whether a route is eligible (RFC 6514 section 9.1.2). One that is not hides no shorter prefix.
func (t *Table) namesPE(c Path) bool { return t.hopOf(c).PE.IsValid() }

// withoutStale returns a prefix's live routes, in either SAFI, if it has any (RFC 9494 section 4.4).
func (t *Table) withoutStale(source netip.Addr, prefix netip.Prefix, routes Paths) Paths {
	isStale := func(c Path) bool { return c.Attrs.LongLivedStale }
	if !slices.ContainsFunc(routes, isStale) {
		return routes
	}
	livePrefix, live := t.covering(source, func(c Path) bool { return !isStale(c) && t.namesPE(c) })
	if livePrefix != prefix {
		return routes
	}
	return live
}

// noHop says why no eligible route covers a source.
func (t *Table) noHop(source netip.Addr) Hop {
	prefix, routes := t.covering(source, anyRoute)
	if len(routes) == 0 {
		return Hop{Reason: drop.NoUpstream}
	}
	return Hop{Reason: drop.NoRouteImport, Route: host.Route{Prefix: prefix}}
}

func (t *Table) choose(sg mcast.SG, routes Paths) Path {
	if t.config.Selection == Installed || len(routes) == 1 {
		return routes.Best()
	}
	var pes []netip.Addr
	for _, c := range routes {
		pes = append(pes, t.hopOf(c).PE)
	}
	slices.SortFunc(pes, netip.Addr.Compare)
	pes = slices.Compact(pes)
	chosen := pes[len(pes)-1]
	if t.config.Selection == Hash {
		var sum byte
		for _, b := range append(sg.Source.AsSlice(), sg.Group.AsSlice()...) {
			sum ^= b
		}
		chosen = pes[int(sum)%len(pes)]
	}
	return slices.DeleteFunc(slices.Clone(routes), func(c Path) bool { return t.hopOf(c).PE != chosen }).Best()
}

// hopOf reads the upstream PE and AS from a route. The PE is invalid if the route names none.
func (t *Table) hopOf(c Path) Hop {
	hop := Hop{Remote: true, RD: c.RD, Attrs: c.Attrs}
	for attrs, depth := c.Attrs, 0; depth < maxRecursion; depth++ {
		if !hop.PE.IsValid() {
			hop.PE, hop.VRF, _ = attrs.RouteImport()
		}
		if hop.SourceAS == 0 {
			hop.SourceAS, _ = attrs.SourceAS()
		}
		if hop.PE.IsValid() || t.config.Fallback != Recursive {
			break
		}
		_, next := t.covering(attrs.NextHop, anyRoute)
		if len(next) == 0 {
			break
		}
		attrs = next.Best().Attrs
	}
	if !hop.PE.IsValid() && t.config.Fallback == NextHop {
		hop.PE = c.Attrs.NextHop
	}
	if hop.SourceAS == 0 {
		hop.SourceAS = t.config.ASN // RFC 6513 section 5.1.4, RFC 7716 section 2.3.1
	}
	if t.config.Global {
		hop.VRF = 0 // RFC 7716 section 2.2
	}
	return hop
}

// RouteTo returns the route towards an RP for peer-RPF.
func (t *Table) RouteTo(rp netip.Addr) meshgroup.RPFRoute {
	eligible := t.namesPE
	if t.config.Global {
		eligible = anyRoute // its next hop or advertiser may be an MSDP peer
	}
	prefix, routes := t.covering(rp, eligible)
	ways := t.localWays(rp, true)
	if len(ways) > 0 && ways[0].Prefix.Bits() >= prefix.Bits() {
		return meshgroup.RPFRoute{NextHop: ways[0].NextHop, Default: ways[0].Prefix.Bits() == 0}
	}
	// A VPN route's next hop and advertiser are provider addresses, which say nothing about the customer's peers.
	if len(routes) == 0 || !t.config.Global {
		return meshgroup.RPFRoute{}
	}
	attrs := routes.Best().Attrs
	route := meshgroup.RPFRoute{Advertiser: attrs.Peer, FirstAS: attrs.NeighborAS, Default: prefix.Bits() == 0}
	if attrs.External { // RFC 3618 section 10.1.3 (ii)
		route.NextHop = attrs.NextHop
	}
	return route
}
