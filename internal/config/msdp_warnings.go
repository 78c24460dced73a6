package config

import (
	"iter"
	"net/netip"
	"slices"
)

// running yields the peers that are not shut down, each with its index.
func (m *MSDP) running() iter.Seq2[int, *MSDPPeer] {
	return func(yield func(int, *MSDPPeer) bool) {
		for i := range m.Peers {
			if !m.Peers[i].Shutdown && !yield(i, &m.Peers[i]) {
				return
			}
		}
	}
}

// warnOfMSDPPeers takes the sections of the peers in v, in their order.
func warnOfMSDPPeers(sections []*section, v *VPN) {
	if !v.ObserveOnly {
		warnOfOwnRP(sections, v)
	}
	for i, p := range v.MSDP.running() {
		if p.Address.IsValid() && p.Address == v.MSDP.OriginatorID {
			sections[i].warn("address", "%v is also vpn.msdp.originator_id, so each side takes the other's SAs for its own and discards them; "+
				"set originator_id to an address that only this gateway has", p.Address)
		}
	}
	if v.hasSiteOfOrigin() {
		warnOfWideRPF(sections, v)
	}
}

// warnOfOwnRP names the peers that will be sent the SAs of Registers with an RP address that they may have themselves.
func warnOfOwnRP(sections []*section, v *VPN) {
	if v.MSDP.OriginatorID.IsValid() || v.PIM == nil {
		return
	}

	ours := set[netip.Addr]{}
	for _, p := range v.MSDP.running() {
		ours[p.LocalAddress] = true
	}
	for i, p := range v.MSDP.running() {
		// Routers that share an RP address cannot peer from it, and the gateway names itself to a peer that is known to have it.
		shared := slices.IndexFunc(v.RPs, func(rp RP) bool {
			return rp.Address.Is4() && !ours[rp.Address] && rp.Address != p.Address && !slices.Contains(rp.AnycastMembers, p.Address)
		})
		rp := "the RP that is learned"
		if shared >= 0 {
			rp = "RP " + v.RPs[shared].Address.String()
		}
		if !p.RewriteRP && (shared >= 0 || v.learnsRPs()) {
			sections[i].warn("address", "SAs for Registers, and routes that name no RP, go to this peer with %s; a router that has that "+
				"address itself discards them, so set vpn.msdp.originator_id, or rewrite_rp here; see docs/sources.md", rp)
		}
	}
}

// warnOfWideRPF names the setting under which a gateway takes other sites' RPs for its own.
func warnOfWideRPF(sections []*section, v *VPN) {
	for i, p := range v.MSDP.running() {
		wide := slices.IndexFunc(p.RPFFor, func(p netip.Prefix) bool { return p.Bits() > 0 && p.Bits() <= 8 })
		if wide >= 0 {
			sections[i].warn("rpf_for", "%v probably covers other sites' RPs, so this gateway announces their sources again, with a mark, "+
				"when the peer reflects them from the redundant gateway; list only this site's RPs; see docs/redundancy.md", p.RPFFor[wide])
		}
	}
}

// warnOfBackDoor names an MSDP session that runs beside BGP to the same router.
func warnOfBackDoor(s *section, v *VPN, bgpPeers set[netip.Addr]) {
	ownNetwork := v.Namespace != "" || v.VRF != ""
	harmless := ownNetwork || v.ObserveOnly || v.GlobalTable
	if harmless {
		return
	}
	for _, p := range v.MSDP.running() {
		if bgpPeers[p.Address] && !p.Address.IsLoopback() {
			s.warn("msdp", "%v is both an MSDP and a BGP peer; MSDP between PEs makes both announce each source (RFC 9081 section 1), "+
				"so remove the MSDP peer, or set observe_only = true until the migration is done", p.Address)
		}
	}
}
