package vpn

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/igmp"
	"sagw/internal/mcast"
)

// This file decides which of the hosts that IGMP and MLD know of are this gateway's to serve.

// servedHosts is the joins.Members of a VPN.
type servedHosts struct{ *VPN }

func (h servedHosts) Interest(sg mcast.SG) (named, anySource []string) {
	named, anySource = h.igmp.router.Interest(mcast.TreeOf(sg))
	isOthers := func(iface string) bool { return !h.servesHosts(iface, sg) }
	return slices.DeleteFunc(named, isOthers), slices.DeleteFunc(anySource, isOthers)
}

func (h servedHosts) Wanted(group netip.Addr) iter.Seq[mcast.SG] {
	return func(yield func(mcast.SG) bool) {
		for _, link := range h.igmp.asDR {
			for sg := range h.igmp.router.Wanted(link, group) {
				if !yield(sg.SG) {
					return
				}
			}
		}
	}
}

// servesHosts applies RFC 7761 section 4.1.5. A gateway that gives up the DR lets go of what it won by Assert too.
func (v *VPN) servesHosts(iface string, sg mcast.SG) bool {
	isThatLink := func(l igmp.Link) bool { return l.Interface == iface && l.Address.Is4() == sg.Group.Is4() }
	if slices.ContainsFunc(v.igmp.asDR, isThatLink) {
		return true
	}
	return !v.health.YieldsDR && v.router.WonAssert(iface, sg)
}

// A linkRole is all that the flows of remote sources read of one PIM link and its neighbours.
type linkRole struct {
	PIMSocket
	isDR bool
}

func (v *VPN) linkRoles() (roles []linkRole) {
	if v.config.PIM == nil {
		return nil
	}
	for _, iface := range v.config.PIM.Interfaces {
		for _, family := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
			if v.router.HasLink(iface, mcast.SG{Group: family}) {
				roles = append(roles, linkRole{pimSocket(iface, family), v.router.IsDR(iface, family)})
			}
		}
	}
	return roles
}

// followNeighbors has the flows worked out again that a change of the links or their neighbours can concern.
func (v *VPN) followNeighbors() {
	before := v.pim.roles
	v.pim.roles = v.linkRoles()
	if slices.Equal(before, v.pim.roles) {
		v.joins.SiteChanged()
	} else {
		v.joins.RecheckAll()
	}
}

// followDRElections has the joins made for a LAN whose DR we have become.
func (v *VPN) followDRElections() {
	if !v.igmp.drMayHaveChanged {
		return
	}
	v.igmp.drMayHaveChanged = false
	v.followNeighbors()

	before := v.igmp.asDR
	v.igmp.asDR = nil
	for _, l := range v.igmp.router.Links() {
		if v.router.IsDR(l.Interface, l.Address) {
			v.igmp.asDR = append(v.igmp.asDR, l.Link)
		}
	}

	for _, link := range v.igmp.asDR {
		if slices.Contains(before, link) {
			continue
		}
		for sg := range v.igmp.router.Wanted(link, netip.Addr{}) {
			v.joins.ReceiversChanged(sg.SG)
		}
	}
}

// A Membership is what the hosts on one link want of one group.
type Membership struct {
	igmp.Membership
	Reason drop.Reason // why it makes no join
}

// WalkMemberships is WalkSources for memberships.
func (v *VPN) WalkMemberships(now time.Time, cursor uint32, visit func(*Membership)) uint32 {
	return v.igmp.router.Walk(now, cursor, func(m igmp.Membership) { visit(new(v.judge(m, netip.Addr{}))) })
}

// MembershipsOf returns the memberships of a flow's group. If it has a source, their reasons concern that source.
func (v *VPN) MembershipsOf(now time.Time, sg mcast.SG) (all []Membership) {
	for _, m := range v.igmp.router.MembershipsOf(now, sg.Group) {
		all = append(all, v.judge(m, sg.Source))
	}
	return all
}

func (v *VPN) judge(m igmp.Membership, source netip.Addr) Membership {
	switch {
	case source.IsValid() && !m.Wants(source):
		return Membership{m, drop.SourceNotWanted}
	case !v.servesHosts(m.Link.Interface, mcast.SG{Source: source, Group: m.Group}):
		return Membership{m, drop.NotDR}
	}
	return Membership{Membership: m}
}
