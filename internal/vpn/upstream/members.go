package upstream

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
)

// maxMembers bounds a VPN's I-PMSI routes, and with them the copies that the kernel makes of each packet.
const maxMembers = 8192

// A memberKey names the I-PMSI A-D routes of one PE, or of one AS.
type memberKey struct {
	family wire.Family
	pe     netip.Addr
	as     uint32
}

// A Member is the best path of an I-PMSI A-D route: one VRF of a PE in one family, or another AS.
type Member struct {
	PE    netip.Addr
	RD    mvpnsa.RD
	Attrs *wire.Attrs
}

// SetMember replaces the imported paths of an Intra-AS or Inter-AS I-PMSI A-D route, if there is room for them.
func (t *Table) SetMember(n *wire.NLRI, paths []*wire.Attrs) (taken bool) {
	if t.members == nil {
		t.members = map[memberKey][]candidate{}
	}
	key := memberKey{n.Family, n.Originator, n.SourceAS}
	old := t.members[key]
	wasFull := t.memberCount == maxMembers
	if wasFull && !slices.ContainsFunc(old, func(c candidate) bool { return c.isOf(n) }) {
		return len(paths) == 0
	}

	t.memberCount -= len(byRD(old))
	t.members[key], taken = t.replace(old, n, paths)
	t.memberCount += len(byRD(t.members[key]))
	t.thinned = t.thinned || wasFull && t.memberCount < maxMembers
	if len(t.members[key]) == 0 {
		delete(t.members, key)
	}
	return taken
}

func byRD(routes []candidate) map[mvpnsa.RD][]candidate {
	paths := map[mvpnsa.RD][]candidate{}
	for _, c := range routes {
		paths[c.rd] = append(paths[c.rd], c)
	}
	return paths
}

// MemberAt returns the Intra-AS route of a PE with an RD.
func (t *Table) MemberAt(family wire.Family, pe netip.Addr, rd mvpnsa.RD) (Member, bool) {
	routes := slices.Clone(t.members[memberKey{family: family, pe: pe}])
	return member(pe, slices.DeleteFunc(routes, func(c candidate) bool { return c.rd != rd }))
}

// MemberFor returns the Intra-AS route of the VRF that a hop leads to.
func (t *Table) MemberFor(family wire.Family, hop *Hop) (Member, bool) {
	var closest []candidate
	need := ByTarget
	for _, c := range t.members[memberKey{family: family, pe: hop.PE}] {
		match := t.Match(hop, c.rd, c.attrs)
		if match > need {
			closest, need = nil, match
		}
		if match == need {
			closest = append(closest, c)
		}
	}
	return member(hop.PE, closest)
}

// HasMemberAt reports whether some Intra-AS route of a PE passes a test.
func (t *Table) HasMemberAt(family wire.Family, pe netip.Addr, passes func(*wire.Attrs) bool) bool {
	return slices.ContainsFunc(t.members[memberKey{family: family, pe: pe}], func(c candidate) bool { return passes(c.attrs) })
}

// MemberIn returns the Inter-AS route of an AS.
func (t *Table) MemberIn(family wire.Family, as uint32) (Member, bool) {
	return member(netip.Addr{}, t.members[memberKey{family: family, as: as}])
}

func member(pe netip.Addr, routes []candidate) (Member, bool) {
	if len(routes) == 0 {
		return Member{}, false
	}
	c := best(routes)
	return Member{pe, c.rd, c.attrs}, true
}

// Members returns the Intra-AS routes for IPv4, by PE and RD.
func (t *Table) Members() []Member { return t.MembersOf(wire.MVPN4) }

// MembersOf is Members for either family.
func (t *Table) MembersOf(family wire.Family) (members []Member) {
	for key, routes := range t.members {
		if key.family != family || !key.pe.IsValid() {
			continue
		}
		for _, paths := range byRD(routes) {
			m, _ := member(key.pe, paths)
			members = append(members, m)
		}
	}
	slices.SortFunc(members, func(a, b Member) int { return cmp.Or(a.PE.Compare(b.PE), slices.Compare(a.RD[:], b.RD[:])) })
	return members
}
