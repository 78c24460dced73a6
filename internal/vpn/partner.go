package vpn

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp"
	"sagw/rpec"
)

// A gateway that loses its link, or dies, cannot say goodbye, and would stay the DR for its Hello's hold time. So at a site
// with two gateways, each lists its working links in its I-PMSI route. The other drops a PIM neighbour that leaves the list.
//
// Each link is one extended community of a transitive type for experimental use (RFC 7153 section 5.1.1). It holds the
// IPv4 address, or as much of the end of the IPv6 link-local address as fits.
const (
	linkType        = 0x8f
	linkSubtypeIPv4 = 0x02
	linkSubtypeIPv6 = 0x03
)

// A linkCommunity is such a community on the wire.
type linkCommunity [8]byte

func linkCommunityOf(addr netip.Addr) linkCommunity {
	a := addr.As16()
	if addr.Is4() {
		return linkCommunity{linkType, linkSubtypeIPv4, a[12], a[13], a[14], a[15]}
	}
	return linkCommunity{linkType, linkSubtypeIPv6, a[10], a[11], a[12], a[13], a[14], a[15]}
}

func linkCommunities(addrs []netip.Addr) []rpec.Community {
	var value []byte
	for _, addr := range addrs {
		link := linkCommunityOf(addr)
		value = append(value, link[:]...)
	}
	communities, _ := rpec.Decode(nil, value, false) // fails only if there are none
	return communities
}

// partnerLinks returns the links that a route lists, if it is that of this site's other gateway.
func (v *VPN) partnerLinks(attrs *bgp.Attrs) (links []linkCommunity) {
	site := v.config.Sources.SiteOfOrigin
	if attrs == nil || site == (rpec.Community{}) || !attrs.Has(site) {
		return nil
	}
	for _, c := range attrs.Communities {
		b := c.Append(nil)
		isLink := b[0] == linkType && (b[1] == linkSubtypeIPv4 || b[1] == linkSubtypeIPv6)
		if isLink && !c.Wide() {
			links = append(links, linkCommunity(b))
		}
	}
	return links
}

// followPartner is told of a member's best route before and after a change. Either may be nil.
func (v *VPN) followPartner(before, after *bgp.Attrs) {
	worked, working := v.partnerLinks(before), v.partnerLinks(after)
	if len(working) > len(worked) {
		v.router.Greet() // it has probably dropped us too, and both would be the DR until the next Hello
	}
	if len(worked) == 0 {
		return
	}
	for _, neighbor := range v.router.Neighbors() {
		link := linkCommunityOf(neighbor.Address)
		if slices.Contains(worked, link) && !slices.Contains(working, link) {
			v.router.DropNeighbor(v.now, neighbor.Address)
		}
	}
}

// ownLinks returns what the VPN's I-PMSI route lists.
func (v *VPN) ownLinks() (addrs []netip.Addr) {
	if v.config.Forwarding == nil || v.config.Sources.SiteOfOrigin == (rpec.Community{}) {
		return nil
	}
	_, links, _ := v.siteLinks() // Plan reports the problem
	for _, link := range links {
		addrs = append(addrs, link.Address)
	}
	return addrs
}
