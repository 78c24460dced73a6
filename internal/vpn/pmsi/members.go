package pmsi

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/private"
	"sagw/internal/vpn/upstream"
	"sagw/mvpnsa"
	"sagw/pim"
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

// Links returns the working links that a gateway lists in its route.
func (m Member) Links() (ids []pim.LinkID) {
	if m.Attrs == nil {
		return nil
	}
	for _, c := range m.Attrs.Communities {
		if link := private.Decode(c); link.Subtype == private.LinkID {
			ids = append(ids, link.Value)
		}
	}
	return ids
}

// Members are the I-PMSI A-D routes that a VPN imports.
type Members struct {
	upstream     *upstream.Table
	routes       map[memberKey]upstream.Paths
	count        int  // of routes, whatever their paths
	hasRoomAgain bool // for some that were turned away
}

// NewMembers returns an empty list. The table says which VRF a route is from.
func NewMembers(routes *upstream.Table) *Members {
	return &Members{upstream: routes, routes: map[memberKey]upstream.Paths{}}
}

// WantsRoutes reports, once, that routes may have been turned away at a limit and that there is room now.
func (ms *Members) WantsRoutes() bool {
	wants := ms.hasRoomAgain
	ms.hasRoomAgain = false
	return wants
}

// Set replaces the imported paths of an Intra-AS or Inter-AS I-PMSI A-D route, if there is room for them.
func (ms *Members) Set(n *wire.NLRI, paths []*wire.Attrs) (taken bool) {
	key := memberKey{n.Family, n.Originator, n.SourceAS}
	old := ms.routes[key]
	wasFull := ms.count == maxMembers
	if wasFull && !slices.ContainsFunc(old, func(c upstream.Path) bool { return c.IsOf(n) }) {
		return len(paths) == 0
	}

	ms.count -= len(byRD(old))
	updated, taken, hasRoomAgain := old.Replace(n, paths)
	ms.routes[key] = updated
	ms.count += len(byRD(ms.routes[key]))
	ms.hasRoomAgain = ms.hasRoomAgain || hasRoomAgain || wasFull && ms.count < maxMembers
	if len(ms.routes[key]) == 0 {
		delete(ms.routes, key)
	}
	return taken
}

func byRD(routes upstream.Paths) map[mvpnsa.RD]upstream.Paths {
	paths := map[mvpnsa.RD]upstream.Paths{}
	for _, c := range routes {
		paths[c.RD] = append(paths[c.RD], c)
	}
	return paths
}

// At returns the Intra-AS route of a PE with an RD.
func (ms *Members) At(family wire.Family, pe netip.Addr, rd mvpnsa.RD) (Member, bool) {
	routes := slices.Clone(ms.routes[memberKey{family: family, pe: pe}])
	return member(pe, slices.DeleteFunc(routes, func(c upstream.Path) bool { return c.RD != rd }))
}

// For returns the Intra-AS route of the VRF that a hop leads to.
func (ms *Members) For(family wire.Family, hop *upstream.Hop) (Member, bool) {
	var closest upstream.Paths
	need := upstream.ByTarget
	for _, c := range ms.routes[memberKey{family: family, pe: hop.PE}] {
		match := ms.upstream.Match(hop, c.RD, c.Attrs)
		if match > need {
			closest, need = nil, match
		}
		if match == need {
			closest = append(closest, c)
		}
	}
	return member(hop.PE, closest)
}

// HasAt reports whether some Intra-AS route of a PE passes a test.
func (ms *Members) HasAt(family wire.Family, pe netip.Addr, passes func(*wire.Attrs) bool) bool {
	return slices.ContainsFunc(ms.routes[memberKey{family: family, pe: pe}], func(c upstream.Path) bool { return passes(c.Attrs) })
}

// In returns the Inter-AS route of an AS.
func (ms *Members) In(family wire.Family, as uint32) (Member, bool) {
	return member(netip.Addr{}, ms.routes[memberKey{family: family, as: as}])
}

func member(pe netip.Addr, routes upstream.Paths) (Member, bool) {
	if len(routes) == 0 {
		return Member{}, false
	}
	c := routes.Best()
	return Member{pe, c.RD, c.Attrs}, true
}

// Of returns the Intra-AS routes of a family, by PE and RD.
func (ms *Members) Of(family wire.Family) (members []Member) {
	for key, routes := range ms.routes {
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

// WithLinks returns the VRFs that list one of some links. Only the route for IPv4 has the list.
func (ms *Members) WithLinks(links []pim.LinkID) (vrfs []upstream.VRF) {
	if len(links) == 0 {
		return nil
	}
	isAmong := func(link pim.LinkID) bool { return slices.Contains(links, link) }
	for _, m := range ms.Of(wire.MVPN4) {
		if slices.ContainsFunc(m.Links(), isAmong) {
			vrfs = append(vrfs, upstream.VRF{PE: m.PE, RD: m.RD})
		}
	}
	return vrfs
}
