package mvpnsa

import (
	"net/netip"
	"slices"

	"sagw/rpec"
)

// A Path holds what route selection reads of a route's attributes and of the peer it came from. Many routes share
// one Path, so it must not change once it is in use.
type Path struct {
	LocalPref   uint32
	NeighborAS  uint32 // the first AS of the path; zero if the route began in ours
	MED         uint32
	Origin      uint8
	Local       bool  // made by another VPN of this router
	External    bool  // learned over eBGP
	Distance    uint8 // stands in for the interior cost (RFC 4271 section 9.1.2.2 e) among the member ASes of a confederation
	ASPathLen   int
	ClusterLen  int
	RouterID    netip.Addr // ORIGINATOR_ID if present, else the peer's BGP identifier
	Peer        netip.Addr
	NextHop     netip.Addr
	Communities []rpec.Community
	// LongLivedStale is set if the route carries the LLGR_STALE community (RFC 9494): some router keeps it for a peer that is down.
	LongLivedStale bool
}

// Has reports whether the path carries c.
func (p *Path) Has(c rpec.Community) bool { return slices.Contains(p.Communities, c) }

// RP returns the address in the first RP-address community that could name an RP.
func (p *Path) RP() (netip.Addr, bool) {
	for _, c := range p.Communities {
		if rp, ok := c.RP(); ok && (rp.IsGlobalUnicast() || rp.IsLoopback() || rp.IsLinkLocalUnicast()) {
			return rp, true
		}
	}
	return netip.Addr{}, false
}

// RouteImport returns the PE and VRF number of the path's VRF Route Import community.
func (p *Path) RouteImport() (pe netip.Addr, vrf uint16, ok bool) {
	for _, c := range p.Communities {
		if pe, vrf, ok = c.RouteImport(); ok {
			return pe, vrf, true
		}
	}
	return netip.Addr{}, 0, false
}

// SourceAS returns the number in the path's Source AS community.
func (p *Path) SourceAS() (asn uint32, ok bool) {
	for _, c := range p.Communities {
		if asn, ok = c.SourceAS(); ok {
			return asn, true
		}
	}
	return 0, false
}

// Originator returns the PE that made the route: from VRF Route Import, else the next hop (RFC 7716 section 2.8.1).
func (p *Path) Originator() netip.Addr {
	if pe, _, ok := p.RouteImport(); ok {
		return pe
	}
	return p.NextHop
}
