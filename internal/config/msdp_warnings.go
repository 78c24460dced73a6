package config

import (
	"net/netip"
	"slices"

	"sagw/meshgroup"
	"sagw/rpec"
)

// warnOfMSDPPeers takes the sections of the peers in v, in their order.
func warnOfMSDPPeers(sections []*section, v *VPN) {
	c := &v.Sources
	if !c.ObserveOnly {
		warnOfOwnRP(sections, v)
	}
	for i, p := range c.Peers {
		if p.Address.IsValid() && p.Address == c.OriginatorID {
			sections[i].warn("address", "%v is also vpn.msdp.originator_id, so each side takes the other's SAs for its own and discards them; "+
				"set originator_id to an address that only this gateway has", p.Address)
		}
	}
	if c.SiteOfOrigin != (rpec.Community{}) {
		warnOfEchoes(sections, c)
		warnOfUnnamedRPs(sections, c, v.learnsRPs())
	}
}

// warnOfOwnRP names the peers that will be sent SAs with an RP address that they probably have themselves.
func warnOfOwnRP(sections []*section, v *VPN) {
	c, takesRegisters := &v.Sources, v.PIM != nil
	what := "routes that name no RP"
	switch {
	case c.OriginatorID.IsValid(), c.NoBGPToMSDP && !takesRegisters:
		return
	case takesRegisters:
		what = "Registers, and " + what + ","
	}

	ours := set[netip.Addr]{}
	for _, p := range c.Peers {
		ours[p.LocalAddress] = true
	}
	// Routers that share an RP address cannot peer from it, so one that we peer from is ours alone.
	shared := slices.IndexFunc(c.RPs, func(rp meshgroup.RP) bool { return rp.Address.Is4() && !ours[rp.Address] })
	rp := "the RP that is learned"
	if shared >= 0 {
		rp = "RP " + c.RPs[shared].Address.String()
	} else if !v.learnsRPs() {
		return
	}
	for i, p := range c.Peers {
		if !p.RewriteRP {
			sections[i].warn("address", "SAs for %s go to this peer with %s; a router that has that address itself discards them, "+
				"so set vpn.msdp.originator_id, or rewrite_rp here; see docs/anycast-rp.md", what, rp)
		}
	}
}

// warnOfEchoes names the settings under which a gateway believes what the site's other gateway has sent.
func warnOfEchoes(sections []*section, c *meshgroup.Config) {
	const duplicates = "so this gateway would announce other sites' sources again"
	const manual = "; see docs/redundancy.md"
	members := map[string]int{}
	for _, p := range c.Peers {
		members[p.MeshGroup]++
	}
	anycast := set[netip.Addr]{}
	for _, rp := range c.RPs {
		anycast[rp.Address] = len(rp.Anycast) > 0
	}
	isWide := func(p netip.Prefix) bool { return p.Bits() > 0 && p.Bits() <= 8 }

	for i, p := range c.Peers {
		s := sections[i]
		aloneInMesh := p.MeshGroup != "" && members[p.MeshGroup] == 1
		if aloneInMesh {
			s.warn("mesh_group", "the site's redundant gateway is not a member here, and the peer may relay its SAs, "+duplicates+
				"; put both gateways and the peer in one mesh group on all three, or remove mesh_group"+manual)
		}
		wide := slices.IndexFunc(p.RPFFor, isWide)
		if wide >= 0 {
			s.warn("rpf_for", "%v probably covers other sites' RPs, so SAs that the peer reflects from the redundant gateway are accepted, "+
				"and a dead source could stay alive; list only this site's RPs"+manual, p.RPFFor[wide])
		}
		if anycast[p.Address] {
			s.warn("address", "is an anycast RP's shared address, for which even SAs reflected from the redundant gateway are accepted, "+
				duplicates+"; peer with the router's own address"+manual)
		}
	}
}

// warnOfUnnamedRPs is for a gateway that cannot tell its site's RPs from the address of the site's other gateway.
func warnOfUnnamedRPs(sections []*section, c *meshgroup.Config, learnsRPs bool) {
	isSpecific := func(p netip.Prefix) bool { return p.Bits() > 0 }
	for i, p := range c.Peers {
		namesRPs := learnsRPs || len(c.RPs) > 0 || slices.ContainsFunc(p.RPFFor, isSpecific)
		if p.RewriteRP && !namesRPs {
			sections[i].warn("rewrite_rp", "with site_of_origin, list the site's RPs under [[vpn.rp]], or a source that moves here "+
				"from a site with another RP can be taken for an SA reflected from the redundant gateway; see docs/anycast-rp.md")
		}
	}
}

// warnOfBackDoor names an MSDP session that runs beside BGP to the same router.
func warnOfBackDoor(s *section, v *VPN, bgpPeers set[netip.Addr]) {
	ownNetwork := v.Place.Namespace != "" || v.Place.VRF != ""
	harmless := ownNetwork || v.Sources.ObserveOnly || v.Import.Global
	if harmless {
		return
	}
	for _, p := range v.Sources.Peers {
		if bgpPeers[p.Address] && !p.Address.IsLoopback() {
			s.warn("msdp", "%v is both an MSDP and a BGP peer; MSDP between PEs makes both announce each source (RFC 9081 section 1), "+
				"so remove the MSDP peer, or set observe_only = true until the migration is done", p.Address)
		}
	}
}
