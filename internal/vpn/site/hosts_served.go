package site

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/igmp"
	"sagw/internal/mcast"
	"sagw/internal/timers"
)

// This file decides which of the hosts that IGMP and MLD know of are this gateway's to serve.

// Interest returns the interfaces where our hosts ask for exactly this tree, and those where they ask for its group and do
// not exclude its source.
func (h *Hosts) Interest(tree mcast.Tree) (named, anySource []string) {
	named, anySource = h.router.Interest(tree)
	isOthers := func(iface string) bool { return !h.serves(iface, tree.SG) }
	return slices.DeleteFunc(named, isOthers), slices.DeleteFunc(anySource, isOthers)
}

// Wanted yields what our hosts ask for, once for every link. If group is valid, it keeps to that.
func (h *Hosts) Wanted(group netip.Addr) iter.Seq[mcast.Tree] {
	return func(yield func(mcast.Tree) bool) {
		for _, link := range h.asDR {
			for tree := range h.router.Wanted(link, group) {
				if !yield(tree) {
					return
				}
			}
		}
	}
}

// serves applies RFC 7761 section 4.1.5. A gateway that gives up the DR lets go of what it won by Assert too.
func (h *Hosts) serves(iface string, sg mcast.SG) bool {
	isThatLink := func(l igmp.Link) bool { return l.Interface == iface && l.Address.Is4() == sg.Group.Is4() }
	if slices.ContainsFunc(h.asDR, isThatLink) {
		return true
	}
	return !h.around.PIM.YieldsDR(iface, sg.Group) && h.around.PIM.WonAssert(iface, sg)
}

// FollowDR reads the DR elections, and gives isWanted each tree that the hosts want on a LAN whose DR we have become. It
// reports whether we have ceased to serve some LAN.
func (h *Hosts) FollowDR(now time.Time, isWanted func(mcast.Tree)) (lostOne bool) {
	before := h.asDR
	h.asDR, h.handoverEnds = nil, time.Time{}
	for _, l := range h.served {
		dr := h.around.PIM.DR(l.Interface, l.Address)
		h.router.SetDR(now, l, dr)
		if dr == l.Address || slices.Contains(before, l) && h.isHandingOver(now, l, dr) {
			h.asDR = append(h.asDR, l)
		}
	}
	for _, link := range h.asDR {
		if slices.Contains(before, link) {
			continue
		}
		for tree := range h.router.Wanted(link, netip.Addr{}) {
			isWanted(tree)
		}
	}
	return slices.ContainsFunc(before, func(l igmp.Link) bool { return !slices.Contains(h.asDR, l) })
}

// isHandingOver is true while a new DR has not had the time to hear from the hosts. A partner takes the role at once if its
// kernel still has the flows from before a crash, but the hosts may want others by now.
func (h *Hosts) isHandingOver(now time.Time, l igmp.Link, dr netip.Addr) bool {
	if h.around.PIM.YieldsDR(l.Interface, l.Address) {
		return false
	}
	for _, n := range h.around.PIM.Neighbors() {
		hasHeardHosts := n.Since.Add(h.router.AnswerTime())
		if n.Interface == l.Interface && n.Address == dr && n.LinkID.IsSet() && now.Before(hasHeardHosts) {
			h.handoverEnds = timers.Earlier(h.handoverEnds, hasHeardHosts)
			return true
		}
	}
	return false
}

// A Membership is what the hosts on one link want of one group.
type Membership struct {
	igmp.Membership
	Reason drop.Reason // why it makes no join
}

// Walk describes one batch of memberships. Start with cursor 0, and call it with the cursor it returns until that is 0 again.
func (h *Hosts) Walk(now time.Time, cursor uint32, visit func(*Membership)) uint32 {
	return h.router.Walk(now, cursor, func(m igmp.Membership) { visit(new(h.judge(m, netip.Addr{}))) })
}

// MembershipsOf returns the memberships of a flow's group. If it has a source, their reasons concern that source.
func (h *Hosts) MembershipsOf(now time.Time, sg mcast.SG) (all []Membership) {
	for _, m := range h.router.MembershipsOf(now, sg.Group) {
		all = append(all, h.judge(m, sg.Source))
	}
	return all
}

func (h *Hosts) judge(m igmp.Membership, source netip.Addr) Membership {
	switch {
	case source.IsValid() && !m.Wants(source):
		return Membership{m, drop.SourceNotWanted}
	case !h.serves(m.Link.Interface, mcast.SG{Source: source, Group: m.Group}):
		return Membership{m, drop.NotDR}
	}
	return Membership{Membership: m}
}
