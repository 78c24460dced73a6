package config

import (
	"net/netip"
	"slices"
)

// RPDiscovery is the part of [vpn.pim] that learns RPs.
type RPDiscovery struct {
	BSR, AutoRP bool
	AcceptFrom  []netip.Prefix
}

func (d *RPDiscovery) isOn() bool { return d.BSR || d.AutoRP }

const byBSR, byAutoRP = "bsr", "auto_rp"

var discoveryMethod = oneOf(words(byBSR, byAutoRP))

func readRPDiscovery(s *section, v *VPN) {
	methods := list(s, "rp_discovery", discoveryMethod)
	c := &v.PIM.Discovery
	*c = RPDiscovery{
		BSR:        slices.Contains(methods, byBSR),
		AutoRP:     slices.Contains(methods, byAutoRP),
		AcceptFrom: list(s, "accept_rps_from", prefix),
	}

	switch {
	case s.hasFailed("rp_discovery", "accept_rps_from", "interfaces"):
	case s.has("accept_rps_from") && len(c.AcceptFrom) == 0:
		s.fail("accept_rps_from", "is empty; leave it out to believe every BSR and mapping agent")
	case s.has("accept_rps_from") && !c.isOn():
		s.warn("accept_rps_from", "has no effect without vpn.pim.rp_discovery")
	case !c.isOn():
	case len(v.PIM.Interfaces) == 0:
		s.fail("rp_discovery", "needs vpn.pim.interfaces to listen on")
	case v.ObserveOnly:
		s.warn("rp_discovery", "learns nothing while observe_only is set, since the VPN then speaks no PIM")
	case staticRPCoversIPv4(v):
		s.warn("rp_discovery", "a [[vpn.rp]] covers all IPv4 groups and static entries win, so no learned IPv4 RP is used; "+
			"narrow its groups, or remove it")
	}
}

func staticRPCoversIPv4(v *VPN) bool {
	for _, rp := range v.RPs {
		for _, groups := range rp.Groups {
			if groups.Bits() <= allGroups4.Bits() && groups.Overlaps(allGroups4) {
				return true
			}
		}
	}
	return false
}

func (v *VPN) learnsRPs() bool { return v.PIM != nil && v.PIM.Discovery.isOn() }
