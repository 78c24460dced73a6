package upstream

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp"
	"sagw/mvpnsa"
)

// maxMembers bounds a VPN's I-PMSI routes, and with them the copies that the kernel makes of each packet.
const maxMembers = 8192

// A memberKey names the I-PMSI A-D routes of one PE, or of one AS.
type memberKey struct {
	family bgp.Family
	pe     netip.Addr
	as     uint32
}

// A Member is the best I-PMSI A-D route of another PE or AS in the VPN.
type Member struct {
	PE    netip.Addr
	RD    mvpnsa.RD
	Attrs *bgp.Attrs
}

// SetMember replaces the imported paths of an Intra-AS or Inter-AS I-PMSI A-D route, if there is room for them.
func (t *Table) SetMember(n *bgp.NLRI, paths []*bgp.Attrs) (taken bool) {
	if t.members == nil {
		t.members = map[memberKey][]candidate{}
	}
	key := memberKey{n.Family, n.Originator, n.SourceAS}
	old, isKnown := t.members[key]
	isFull := len(t.members) == maxMembers
	if isFull && !isKnown {
		return len(paths) == 0
	}

	t.members[key], taken = t.replace(old, n, paths)
	if len(t.members[key]) == 0 {
		delete(t.members, key)
		t.thinned = t.thinned || isFull
	}
	return taken
}

// MemberAt returns the Intra-AS route of a PE, the one with the given RD if it has several.
func (t *Table) MemberAt(family bgp.Family, pe netip.Addr, rd mvpnsa.RD) (Member, bool) {
	routes := t.members[memberKey{family: family, pe: pe}]
	if exact := slices.DeleteFunc(slices.Clone(routes), func(c candidate) bool { return c.rd != rd }); len(exact) > 0 {
		routes = exact
	}
	return member(pe, routes)
}

// MemberIn returns the Inter-AS route of an AS.
func (t *Table) MemberIn(family bgp.Family, as uint32) (Member, bool) {
	return member(netip.Addr{}, t.members[memberKey{family: family, as: as}])
}

func member(pe netip.Addr, routes []candidate) (Member, bool) {
	if len(routes) == 0 {
		return Member{}, false
	}
	c := best(routes)
	return Member{pe, c.rd, c.attrs}, true
}

// Members returns the PEs with an Intra-AS route for IPv4, by address.
func (t *Table) Members() []Member { return t.MembersOf(bgp.MVPN4) }

// MembersOf is Members for either family.
func (t *Table) MembersOf(family bgp.Family) (members []Member) {
	for key, routes := range t.members {
		if key.family == family && key.pe.IsValid() {
			m, _ := member(key.pe, routes)
			members = append(members, m)
		}
	}
	slices.SortFunc(members, func(a, b Member) int { return a.PE.Compare(b.PE) })
	return members
}
