package vpn

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/private"
	"sagw/internal/vpn/upstream"
	"sagw/pim"
	"sagw/rpec"
)

// A gateway that loses its link, or dies, cannot say goodbye, and would stay the DR for its Hello's hold time. So each
// gateway that forwards lists its working links in its I-PMSI route, and its partner on a LAN drops it as a PIM neighbour
// when the link leaves the list.
//
// An address cannot name a link, since other sites and other links may use it too. So each link has an ID, which is in its
// Hellos as well. Only a partner's ID is both heard and listed.

// A linkCommunity names one link in an I-PMSI route.
type linkCommunity = private.Community

// lostLinks are the partners' links that were dropped, each until its last Hello would have expired.
type lostLinks map[linkCommunity]time.Time

func linkByID(id pim.LinkID) linkCommunity {
	return linkCommunity{Subtype: private.LinkID, Value: id}
}

// linkByAddress is for earlier releases, which know only addresses and need site_of_origin.
func linkByAddress(addr netip.Addr) linkCommunity {
	if addr.Is4() {
		return private.WithAddress(private.LinkIPv4, addr, 0)
	}
	a := addr.As16()
	return linkCommunity{Subtype: private.LinkIPv6, Value: [6]byte(a[10:])}
}

func linkOf(neighbor *pim.Neighbor) linkCommunity {
	if neighbor.LinkID.IsSet() {
		return linkByID(neighbor.LinkID)
	}
	return linkByAddress(neighbor.Address)
}

func linkCommunities(links []linkCommunity) (communities []rpec.Community) {
	for _, link := range links {
		communities = append(communities, link.Encode())
	}
	return communities
}

// linkID is the same in each run, so that a restart changes no route.
func (v *VPN) linkID(link *pim.Link) pim.LinkID {
	c := v.config
	if c.Forwarding == nil {
		return pim.LinkID{}
	}
	hash := sha256.Sum256(fmt.Appendln(nil, c.Sources.NextHop, c.Export.RD, link.Interface, link.Address))
	return pim.LinkID(hash[:])
}

func (v *VPN) hasSiteOfOrigin() bool { return v.config.Sources.SiteOfOrigin != rpec.Community{} }

// ownLinks returns what the VPN's I-PMSI route lists.
func (v *VPN) ownLinks() (listed []linkCommunity) {
	if v.config.Forwarding == nil {
		return nil
	}
	_, links, _ := v.siteLinks() // Plan reports the problem
	for _, link := range links {
		listed = append(listed, linkByID(v.linkID(&link)))
		if v.hasSiteOfOrigin() {
			listed = append(listed, linkByAddress(link.Address))
		}
	}
	return listed
}

// listedLinks returns the links in a member's route. Addresses count only if it has no IDs, and is of our own site.
func (v *VPN) listedLinks(attrs *wire.Attrs) []linkCommunity {
	if attrs == nil {
		return nil
	}
	var ids, addresses []linkCommunity
	for _, c := range attrs.Communities {
		switch link := private.Decode(c); link.Subtype {
		case private.LinkID:
			ids = append(ids, link)
		case private.LinkIPv4, private.LinkIPv6:
			addresses = append(addresses, link)
		default:
		}
	}
	isOfOurSite := v.hasSiteOfOrigin() && attrs.Has(v.config.Sources.SiteOfOrigin)
	if len(ids) == 0 && isOfOurSite {
		return addresses
	}
	return ids
}

// linksOfRoute returns the links in one I-PMSI route. The PE's routes for other VPNs do not stand in for it.
func (v *VPN) linksOfRoute(n *wire.NLRI) []linkCommunity {
	member, _ := v.upstream.MemberAt(n.Family, n.Originator, n.RD)
	return v.listedLinks(member.Attrs)
}

// followPartner is told of the links in a member's route before and after a change.
func (v *VPN) followPartner(worked, working []linkCommunity) {
	if slices.Equal(worked, working) {
		return
	}
	maps.DeleteFunc(v.site.lostLinks, func(_ linkCommunity, expires time.Time) bool { return hasCome(expires, v.now) })
	known := slices.Collect(maps.Keys(v.site.lostLinks))

	for _, neighbor := range v.router.Neighbors() {
		link := linkOf(&neighbor)
		known = append(known, link)
		if slices.Contains(worked, link) && !slices.Contains(working, link) {
			v.dropPartner(&neighbor)
		}
	}

	isBack := func(link linkCommunity) bool { return slices.Contains(working, link) && !slices.Contains(worked, link) }
	if slices.ContainsFunc(known, isBack) {
		v.router.Greet() // it has probably dropped us too, and both would be the DR until the next Hello
		v.site.reassess = true
	}
}

func (v *VPN) dropPartner(neighbor *pim.Neighbor) {
	if v.site.lostLinks == nil {
		v.site.lostLinks = lostLinks{}
	}
	v.site.lostLinks[linkOf(neighbor)] = neighbor.Expires
	v.router.DropNeighborOn(v.now, neighbor.Interface, neighbor.Address)
}

// partnerServes reports whether another gateway on one of our links can serve the receivers. It needs no route from BGP.
func (v *VPN) partnerServes() bool {
	return slices.ContainsFunc(v.router.Neighbors(), func(n pim.Neighbor) bool { return n.LinkID.IsSet() && !n.YieldsDR })
}

// partners returns the members that share a link with us.
func (v *VPN) partners() []upstream.Member {
	var heard []linkCommunity
	for _, neighbor := range v.router.Neighbors() {
		if neighbor.LinkID.IsSet() {
			heard = append(heard, linkByID(neighbor.LinkID))
		}
	}
	if len(heard) == 0 {
		return nil
	}
	isHeard := func(link linkCommunity) bool { return slices.Contains(heard, link) }
	isFar := func(m upstream.Member) bool { return !slices.ContainsFunc(v.listedLinks(m.Attrs), isHeard) }
	return slices.DeleteFunc(v.upstream.Members(), isFar)
}

// findPartners is called when the neighbours have changed, and with them the ways to the sources behind a partner.
func (v *VPN) findPartners() {
	partners := v.partners()
	former := v.upstream.SetPartners(partners)
	for _, partner := range partners {
		v.joins.PEChanged(partner.PE)
	}
	if len(former) > 0 {
		v.joins.SiteChanged()
	}
}
