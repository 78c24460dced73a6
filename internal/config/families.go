package config

import (
	"net/netip"
	"slices"
)

// A Family is an address family of BGP, by its name in the file.
type Family string

var (
	mvpnFamilies   = []Family{"ipv4_mvpn", "ipv6_mvpn"}
	vpnFamilies    = []Family{"ipv4_vpn", "ipv6_vpn", "ipv4_vpn_multicast", "ipv6_vpn_multicast"}
	globalFamilies = []Family{"ipv4_unicast", "ipv6_unicast", "ipv4_multicast", "ipv6_multicast", "ipv4_labeled", "ipv6_labeled"}
	allFamilies    = slices.Concat(mvpnFamilies, vpnFamilies, globalFamilies)

	familyName = oneOf(words(allFamilies...))
)

// readFamilies returns them in the order of allFamilies.
func readFamilies(s *section) []Family {
	families := list(s, "families", familyName)
	if s.has("families") && len(families) == 0 {
		s.fail("families", "is empty; leave it out to offer what the VPNs need")
	}
	slices.SortFunc(families, func(a, b Family) int { return slices.Index(allFamilies, a) - slices.Index(allFamilies, b) })
	return families
}

// neededFamilies returns what the VPNs need, and everything for a gateway that passes routes on.
func neededFamilies(c *Config) []Family {
	getsOthersRoutes := func(p BGPPeer) bool { return p.ReflectorClient || c.BGP.isOtherMember(p.ASN) }
	if slices.ContainsFunc(c.BGP.Peers, getsOthersRoutes) {
		return slices.Clone(allFamilies)
	}

	families := slices.Clone(mvpnFamilies)
	if slices.ContainsFunc(c.VPNs, func(v *VPN) bool { return !v.GlobalTable }) {
		families = append(families, vpnFamilies...)
	}
	if slices.ContainsFunc(c.VPNs, func(v *VPN) bool { return v.GlobalTable }) {
		families = append(families, globalFamilies...)
	}
	return families
}

// AnnouncedIn returns the families in which the VPN announces a local prefix with an address.
func (v *VPN) AnnouncedIn(addr netip.Addr) []Family {
	version := Family("ipv4")
	if addr.Is6() {
		version = "ipv6"
	}
	unicast, multicast := version+"_vpn", version+"_vpn_multicast"
	if v.GlobalTable {
		unicast, multicast = version+"_unicast", version+"_multicast"
	}

	switch {
	case !v.Upstream.Announce:
		return nil
	case v.Upstream.AnnounceAs == AsUnicast:
		return []Family{unicast}
	case v.Upstream.AnnounceAs == AsMulticast:
		return []Family{multicast}
	}
	return []Family{unicast, multicast}
}
