package config

import (
	"slices"
	"strconv"
	"strings"

	"sagw/internal/bgp/wire"
)

// warnOfBGP names the VPNs whose routes BGP will not carry, or will carry to the wrong VPN.
func warnOfBGP(speaker *section, peers, vpns []*section, c *Config) {
	warnOfSharedTargets(vpns, c)
	warnOfConfederation(speaker, peers, &c.BGP)

	isActive := func(v *VPN) bool { return !v.Sources.ObserveOnly }
	if !slices.ContainsFunc(c.VPNs, isActive) {
		return
	}
	if len(peers) == 0 {
		speaker.warn("peer", "there is no BGP peer, so no source reaches another site; add a [[bgp.peer]] for a route reflector, a PE or another gateway")
		return
	}

	var offered wire.Families // also by peers that are shut down, which is for a while and on purpose
	for _, p := range c.BGP.Peers {
		offered |= p.Families
	}
	if offered&wire.MVPNFamilies == 0 {
		peers[0].warn("families", "no BGP peer is offered MCAST-VPN, the family that carries sources and joins; "+
			`add "ipv4_mvpn" here, or remove families`)
	}
	for i, v := range c.VPNs {
		if isActive(v) {
			warnOfMissingFamilies(vpns[i], v, offered)
		}
	}
}

func warnOfMissingFamilies(s *section, v *VPN, offered wire.Families) {
	const fix = "add %s to a peer's families, or remove that key"
	for _, local := range v.Upstream.Local {
		var carriers wire.Families
		for family := range v.Export.Prefixes.All() {
			carriers = carriers.With(family.For(local.Prefix.Addr()))
		}
		if carriers != 0 && carriers&offered == 0 {
			s.warn("upstream.announce", "%v is announced to nobody, because no BGP peer is offered its family; "+fix, local.Prefix, alternatives(carriers))
			return
		}
	}

	toSources, usual := wire.VPNFamilies, wire.VPN4
	if v.Import.Global {
		toSources, usual = wire.GlobalFamilies, wire.Unicast4
	}
	if v.makesJoins() && toSources&offered == 0 {
		s.warn("", "no source at another site can be joined, because no BGP peer is offered a family with the routes to sources; "+fix,
			strconv.Quote(usual.String()))
	}
}

func alternatives(families wire.Families) string {
	return `"` + strings.Join(families.Names(), `" or "`) + `"`
}
