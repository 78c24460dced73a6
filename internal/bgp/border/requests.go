package border

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/private"
	"sagw/internal/slab"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// maxRoots bounds the PEs for which one path of a join is passed on.
const maxRoots = 8

// An anchor names the announcement that a request follows: the I-PMSI route of a join's PE, or the route in a Leaf
// route's key.
type anchor struct {
	family wire.Family
	route  string // its canonical bytes
}

// awaited is how the index of requests finds them.
type awaited struct {
	anchor
	// isForAnyASBR is set for a join from inside that names no ASBR. Its PE may well be behind another.
	isForAnyASBR bool
}

// A request is what a join or a Leaf route asks us to pass on to one PE.
type request struct {
	awaited
	kind mvpnsa.RouteType
	root netip.Addr // invalid if it does not say
}

// requestsOf returns none for a path that is no request, or is meant for another ASBR or for a VPN here.
func (b *ASBR) requestsOf(e rib.Entry, set *rib.AttrSet) (requests []request) {
	if set.Local || !wire.IsRequest(e.Kind) {
		return nil
	}
	var n mvpnsa.NLRI
	err := n.UnmarshalBinary(b.table.Bytes(e.ID))
	if err != nil {
		return nil
	}

	roots := b.rootsOf(&n, set.Communities)
	namesASBR := func(c rpec.Community) bool {
		addr, number := wire.TargetAddress(c)
		return addr.IsValid() && number == 0 && !slices.Contains(roots, addr)
	}
	// By RFC 6514 section 11.1.3 and section 3.2 of the IPv6 infrastructure draft, a join names its PE and no ASBR.
	isImplied := !slices.ContainsFunc(set.Communities, namesASBR)
	isAddressed := set.Has(b.target) || isImplied && isNeighbor(set.Source)
	leavesAS := wire.IsJoin(n.Type) && roots[0].IsValid() && !b.isOurAS(n.SourceAS)
	isOurs := isAddressed || isImplied && leavesAS
	for _, root := range roots {
		if isOurs && root != b.nextHop {
			requests = append(requests, request{awaited{anchor{e.Family, anchorOf(&n, root)}, !isAddressed}, n.Type, root})
		}
	}
	return requests
}

// rootsOf returns the PEs that a request is for, or one invalid address if it does not say.
func (b *ASBR) rootsOf(n *mvpnsa.NLRI, communities []rpec.Community) (roots []netip.Addr) {
	if n.Type == mvpnsa.Leaf {
		answered := wire.Subject(n)
		if mayBeFollowed(answered.Type) {
			roots = append(roots, answered.Originator)
		}
	} else {
		roots = b.rootsOfJoin(n, communities)
	}
	if len(roots) == 0 {
		return []netip.Addr{{}}
	}
	return roots
}

// rootsOfJoin returns the PEs that a join is for. An IPv4 one is in the Source AS field (RFC 6514 section 11.2). An IPv6
// one does not fit there, and is in a community whose number is not zero (section 3.2 of the IPv6 infrastructure draft).
// A merged join has several of those.
func (b *ASBR) rootsOfJoin(n *mvpnsa.NLRI, communities []rpec.Community) (roots []netip.Addr) {
	inField := netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, n.SourceAS)))
	isGlobal := n.RD == mvpnsa.RD{} // the global table's number is zero, RFC 7716 section 2.2
	for _, c := range communities {
		addr, number, isImport := c.RouteImport()
		if !isImport {
			addr, number = wire.TargetAddress(c)
		}
		isPE := addr == inField || addr.Is6() && (number != 0 || isGlobal && c != b.target)
		if isPE && !slices.Contains(roots, addr) && len(roots) < maxRoots {
			roots = append(roots, addr)
		}
	}
	return roots
}

func anchorOf(n *mvpnsa.NLRI, root netip.Addr) string {
	switch {
	case !root.IsValid():
		return ""
	case n.Type == mvpnsa.Leaf:
		return n.RouteKey
	}
	member := mvpnsa.NLRI{Type: mvpnsa.IntraASIPMSI, RD: n.RD, Originator: root}
	route, _ := member.AppendBinary(nil) // it has all its fields
	return string(route)
}

// crossingRequests appends the best path with each set of targets, for each way that a request goes.
func (b *ASBR) crossingRequests(all []crossing, e rib.Entry) []crossing {
	for set := range b.table.Paths(e.ID) {
		if set.Local && !wire.IsJoin(e.Kind) {
			return nil
		}
		all, _ = b.judgeRequests(all, e, set)
	}
	if len(all) < 2 {
		return all
	}
	return rib.BestOfEach(slices.Clone(all), func(x, y crossing) bool {
		return x.root == y.root && x.towards == y.towards && !rib.AreRivals(e.Kind, x.set, y.set)
	})
}

// judgeRequests appends the ways in which a path may cross. If it may not, the reason is set where it was meant to.
func (b *ASBR) judgeRequests(all []crossing, e rib.Entry, set *rib.AttrSet) ([]crossing, drop.Reason) {
	before, obstacle := len(all), drop.None
	for _, q := range b.requestsOf(e, set) {
		towards, why := b.followed(q, set.Source)
		switch {
		case towards == nil:
		case namesAnotherVRF(set, q.root, towards):
			why = drop.TargetNotAllowed
		default:
			why = b.withholds(q.kind, set.Attrs, towards.Source) // now, or it could hide a path that may go
		}
		if towards != nil && why == drop.None {
			all = append(all, crossing{kind: q.kind, set: set, root: q.root, towards: towards})
		}
		obstacle = cmp.Or(obstacle, why)
	}
	if len(all) > before {
		return all, drop.None
	}
	return all, obstacle
}

// namesAnotherVRF reports whether a request would get into another VPN of its PE than the one whose announcement it
// follows. Only a gateway's announcement states the number of its VRF.
func namesAnotherVRF(request *rib.AttrSet, root netip.Addr, announcement *rib.AttrSet) bool {
	vrf, isStated := private.VRFNumber(announcement.Communities)
	return isStated && slices.ContainsFunc(request.Communities, func(c rpec.Community) bool {
		pe, number := wire.TargetAddress(c)
		return pe == root && number != 0 && number != vrf
	})
}

// followed returns the announcement that a request follows. A request's targets name a PE and no VPN, so it is the one
// that its sender may get or, of rivals, the one that it is sent.
func (b *ASBR) followed(q request, from *rib.Source) (*rib.AttrSet, drop.Reason) {
	announcements, id := b.announcements(q.anchor)
	obstacle := drop.NoRouteToRoot
	var offered []*rib.AttrSet
	for _, c := range announcements {
		switch {
		case !c.concerns(from) && q.isForAnyASBR:
			obstacle = drop.None // its way is through the AS
		case !c.concerns(from):
		case !from.Allowed().Admits(c.set.Admitted()):
			obstacle = drop.TargetNotAllowed
		case isNeighbor(from) && c.set.Confinement() != wire.Unconfined:
		case len(announcements) == 1 || b.offersRival(c, from):
			offered = append(offered, c.set)
		}
	}
	if len(offered) == 0 {
		return nil, obstacle
	}
	return b.table.Preferred(id, offered), drop.None
}

// offersRival is across for a peer whose session may be down for a restart.
func (b *ASBR) offersRival(c crossing, to *rib.Source) bool {
	isAskedFor := b.table.HasAskedFor(to, to.Allowed().Only(c.set.Admitted()))
	return isAskedFor && b.withholds(c.kind, c.set.Attrs, to) == drop.None
}

// announcements returns the paths of an anchor that may cross, and its entry if there are any.
func (b *ASBR) announcements(a anchor) ([]crossing, slab.ID) {
	if a.route == "" {
		return nil, 0
	}
	e, isHeld := b.table.Find(a.family, []byte(a.route))
	if !isHeld {
		return nil, 0
	}
	return b.crossingAnnouncements(nil, e), e.ID
}
