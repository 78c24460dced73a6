package config

import (
	"slices"
	"strconv"
	"strings"
)

// warnOfBGP names the VPNs whose routes BGP will not carry, or will carry to the wrong VPN.
func warnOfBGP(speaker *section, peers, vpns []*section, c *Config) {
	warnOfSharedTargets(vpns, c)
	warnOfConfederation(speaker, peers, &c.BGP)

	isActive := func(v *VPN) bool { return !v.ObserveOnly }
	if !slices.ContainsFunc(c.VPNs, isActive) {
		return
	}
	if len(peers) == 0 {
		speaker.warn("peer", "there is no BGP peer, so no source reaches another site; add a [[bgp.peer]] for a route reflector, a PE or another gateway")
		return
	}

	offered := set[Family]{} // also by peers that are shut down, which is for a while and on purpose
	for _, p := range c.BGP.Peers {
		for _, family := range p.Families {
			offered[family] = true
		}
	}
	if !offered.hasAny(mvpnFamilies) {
		peers[0].warn("families", "no BGP peer is offered MCAST-VPN, the family that carries sources and joins; "+
			`add "ipv4_mvpn" here, or remove families`)
	}
	for i, v := range c.VPNs {
		if isActive(v) {
			warnOfMissingFamilies(vpns[i], v, offered)
		}
	}
}

func warnOfMissingFamilies(s *section, v *VPN, offered set[Family]) {
	const fix = "add %s to a peer's families, or remove that key"
	for _, local := range v.Upstream.Local {
		carriers := v.AnnouncedIn(local.Prefix.Addr())
		if len(carriers) > 0 && !offered.hasAny(carriers) {
			s.warn("upstream.announce", "%v is announced to nobody, because no BGP peer is offered its family; "+fix, local.Prefix, alternatives(carriers))
			return
		}
	}

	toSources := vpnFamilies
	if v.GlobalTable {
		toSources = globalFamilies
	}
	if v.makesJoins() && !offered.hasAny(toSources) {
		s.warn("", "no source at another site can be joined, because no BGP peer is offered a family with the routes to sources; "+fix,
			alternatives(toSources[:1]))
	}
}

func alternatives(families []Family) string {
	quoted := make([]string, len(families))
	for i, family := range families {
		quoted[i] = strconv.Quote(string(family))
	}
	return strings.Join(quoted, " or ")
}
