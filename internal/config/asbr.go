package config

import (
	"slices"

	"sagw/rpec"
)

func (b *BGP) isInOtherAS(p *BGPPeer) bool { return p.ASN != b.ASN && !b.isOtherMember(p.ASN) }

// readPeerTargets reads the targets that an ASBR's eBGP peer may send and get. Without any, nothing passes (RFC 8212).
func readPeerTargets(s *section, p *BGPPeer, b *BGP) {
	p.RouteTargets = list(s, "route_targets", target)
	asnsAreKnown := p.ASN != 0 && b.ASN != 0
	switch {
	case !s.has("route_targets"):
	case !b.ASBR:
		s.fail("route_targets", "only an ASBR has a list for each peer; set bgp.asbr = true, or remove this key")
	case asnsAreKnown && !b.isInOtherAS(p):
		s.fail("route_targets", "only a peer in another AS has such a list; correct the peer's asn, or remove this key")
	}
}

// warnOfBorder names what keeps an ASBR from passing routes on.
func warnOfBorder(speaker *section, peers, vpns []*section, c *Config) {
	if !c.BGP.ASBR {
		return
	}
	hasNeighbor := false
	for i := range c.BGP.Peers {
		p := &c.BGP.Peers[i]
		if c.BGP.isInOtherAS(p) {
			hasNeighbor = true
			warnOfNeighbor(peers[i], p)
		}
	}
	if !hasNeighbor {
		speaker.warn("asbr", "no BGP peer is in another AS, so nothing crosses here; add the neighbour's ASBR as a [[bgp.peer]], or remove this key")
	}

	for i, v := range c.VPNs {
		imports := v.Imports()
		isListed := func(p BGPPeer) bool {
			return slices.ContainsFunc(p.RouteTargets, func(t rpec.Community) bool { return slices.Contains(imports, t) })
		}
		takesPart := v.AnnounceMembership || v.makesJoins()
		expectsSegments := takesPart && !v.Joins.NonSegmented
		if expectsSegments && slices.ContainsFunc(c.BGP.Peers, isListed) {
			vpns[i].warn("joins.inter_as", "this VPN's target may cross to another AS, but its joins and its I-PMSI route are made "+
				`for segmented tunnels, which this ASBR does not serve; set it to "non_segmented"`)
		}
	}
}

func warnOfNeighbor(s *section, p *BGPPeer) {
	if len(p.RouteTargets) == 0 {
		s.warn("route_targets", "this peer is in another AS and may send and get no target, so no route passes; "+
			"list the targets of the VPNs that cross here")
	}
}
