package config

import (
	"net/netip"
	"slices"
)

// The names of the built-in filters. A change to the groups of either changes the meaning of existing files.
const (
	domainLocalName     = "domain_local"
	defaultBoundaryName = "default_boundary"
)

// discoveryGroups have global addresses, but serve to find a neighbour within one PIM domain (RFC 4611 section 4.1).
// Each has its name in IANA's IPv4 Multicast Address Space Registry.
var discoveryGroups = prefixesOf(
	"224.0.1.2/32",  // SGI-Dogfight
	"224.0.1.3/32",  // Rwhod
	"224.0.1.22/32", // SVRLOC: Service Location
	"224.0.1.24/32", // microsoft-ds
	"224.0.1.35/32", // SVRLOC-DA: Service Location's directory agents
	"224.0.1.39/32", // cisco-rp-announce: Auto-RP
	"224.0.1.40/32", // cisco-rp-discovery: Auto-RP
	"224.0.1.60/32", // hp-device-disc
)

// localScope is that of RFC 2365 section 6.1. The rest of 239.0.0.0/8 is in neither filter, because a VPN's customer
// uses it between sites.
var localScope = prefixesOf("239.255.0.0/16")

// localDiscoveryGroups lie at the offsets that the same registry gives them from the top of the local scope (RFC 2365
// section 9). SAP, at offset 0, is left out: it announces streams, which may cross.
var localDiscoveryGroups = prefixesOf(
	"239.255.255.253/32", // offset 2, SLPv2 Discovery
	"239.255.255.250/32", // offset 5, SSDP; WS-Discovery uses it too
)

// scopesUpToSiteLocal returns the IPv6 scopes 0 to 5, which no router may forward beyond a site (RFC 4291 section 2.7).
// The flags come before the scope, so each of their values needs its own prefixes.
func scopesUpToSiteLocal() (groups []netip.Prefix) {
	for flags := range byte(16) {
		scope0 := netip.AddrFrom16([16]byte{0xff, flags << 4})
		scope4 := netip.AddrFrom16([16]byte{0xff, flags<<4 | 4})
		groups = append(groups, netip.PrefixFrom(scope0, 14), netip.PrefixFrom(scope4, 15))
	}
	return groups
}

// The built-in filters only deny, so that other rules can follow them.
var (
	domainLocal     = denyGroups(domainLocalName, discoveryGroups, localScope)
	defaultBoundary = denyGroups(defaultBoundaryName, discoveryGroups, localDiscoveryGroups, scopesUpToSiteLocal())
)

func denyGroups(name string, groups ...[]netip.Prefix) ruleList {
	rule := Rule{Deny: true, Groups: slices.Concat(groups...)}
	return ruleList{name: name, rules: Filter{rule}, denies: true}
}

func prefixesOf(texts ...string) (prefixes []netip.Prefix) {
	for _, text := range texts {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	return prefixes
}
