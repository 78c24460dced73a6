package config

import (
	"slices"
	"time"
)

// longestCRPCache is how long the slowest known C-RP repeats an SA that is no longer refreshed.
const longestCRPCache = 300 * time.Second

// checkVPN finds what is legal key by key, but cannot work or is unwise as a whole.
func checkVPN(s *section, v *VPN) {
	if v.PIM == nil && slices.ContainsFunc(v.RPs, func(rp RP) bool { return len(rp.AnycastMembers) > 0 }) {
		s.fail("pim", "is required for Anycast-RP; add a [vpn.pim] table, which may be empty")
	}
	makesTunnel := v.Forwarding != nil && v.Forwarding.Tunnel.Device == ""
	if makesTunnel && !v.AnnounceMembership {
		s.fail("announce_membership", "cannot be off while forwarding: the other gateways learn of the tunnel by that route; remove the key")
	}
	if v.hasSiteOfOrigin() && v.EchoHoldTime <= longestCRPCache {
		s.warn("echo_hold_time", "a C-RP may repeat an SA for %v, which is longer, so a dead source could stay alive; raise it above that, or remove the key", longestCRPCache)
	}
	if v.ObserveOnly {
		return
	}
	if v.Forwarding != nil {
		if slices.ContainsFunc(v.Joins.Static, func(j StaticJoin) bool { return j.Interface == "" }) {
			s.warn("joins.static", "a join without an interface attracts packets that go nowhere; give it one of vpn.pim.interfaces")
		}
		warnOfUnfitDR(s, v)
		return
	}
	const blackHole = "but without [vpn.forwarding] this gateway carries no packets; add that table, or remove this key; see docs/forwarding.md"
	if v.Upstream.Announce {
		s.warn("upstream.announce", "other sites will send their joins here, "+blackHole)
	}
	if len(v.Interfaces()) > 0 {
		s.warn("pim.interfaces", "routers on these may send their joins here, and it may become the DR of hosts, "+blackHole)
	}
	if len(v.Joins.Static) > 0 {
		s.warn("joins.static", "these joins attract traffic, "+blackHole)
	}
}

// warnOfUnfitDR names what hosts would lose if a forwarding gateway took the DR's role from a router.
func warnOfUnfitDR(s *section, v *VPN) {
	if v.PIM == nil {
		return
	}
	if v.PIM.DRPriority == 0 {
		warnOfUnservedHosts(s, v)
		return
	}
	const key, mayWin = "pim.dr_priority", "the gateway may become the DR, "
	servesHosts := setOf(v.PIM.IGMP.Interfaces)
	i := slices.IndexFunc(v.PIM.Interfaces, func(iface string) bool { return !servesHosts[iface] })
	if i >= 0 {
		s.warn(key, mayWin+"and would not serve the receivers on %s; add that interface to vpn.pim.igmp, or remove this key", v.PIM.Interfaces[i])
	}
	if len(v.RPs) == 0 && !v.learnsRPs() {
		s.warn(key, mayWin+"and has no RP to register senders with; add a [[vpn.rp]] or vpn.pim.rp_discovery, or remove this key")
	}
	if !v.Upstream.KernelRoutes && len(v.Upstream.Local) == 0 {
		s.warn(key, mayWin+"and would not know which senders are on its LANs; list their prefixes in [[vpn.upstream.local]], or remove this key")
	}
}

// warnOfUnservedHosts is for the lowest priority, which still wins by its address (RFC 7761 section 4.3.2). Most links lead
// only to a router, so it looks at those that the config shows to have hosts.
func warnOfUnservedHosts(s *section, v *VPN) {
	servesHosts := setOf(v.PIM.IGMP.Interfaces)
	for _, local := range v.Upstream.Local {
		if local.Interface != "" && !local.NextHop.IsValid() && !servesHosts[local.Interface] {
			s.warn("pim.igmp", "%v is directly on %s, where the gateway may become the DR even at dr_priority 0, and would serve no receiver; "+
				"add that interface to this list, or give the prefix a via if it is behind a router", local.Prefix, local.Interface)
			return
		}
	}
}

// warnOfIdleVPN names a VPN, or its PIM, that has nobody to talk to at the site.
func warnOfIdleVPN(s *section, v *VPN) {
	hasMSDP := len(v.MSDP.Peers) > 0
	hasRoutesOfItsOwn := len(v.Joins.Static)+len(v.Upstream.Local) > 0 || v.AnnounceMembership
	switch {
	case v.ObserveOnly, hasRoutesOfItsOwn:
	case v.PIM == nil && !hasMSDP:
		s.warn("", "has neither an MSDP peer nor PIM, so it learns no source from the site and tells it of none; "+
			"add a [[vpn.msdp.peer]] or [vpn.pim], or set observe_only = true to only watch BGP")
	case v.PIM != nil && len(v.PIM.Interfaces)+len(v.RPs) == 0:
		s.warn("pim", "has no RP address to take Registers on, and no interface to take joins on; add a [[vpn.rp]], or interfaces here")
	}
}
