package bgp

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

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
func (r *rib) requestsOf(k *key, set *attrSet) (requests []request) {
	b, route := r.border, r.bytes(k)
	if set.Local || !wire.IsRequest(mvpnsa.RouteType(route[0])) {
		return nil
	}
	var n mvpnsa.NLRI
	err := n.UnmarshalBinary(route)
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
	isAddressed := set.Has(b.target) || isImplied && set.source.isForeign()
	leavesAS := wire.IsJoin(n.Type) && roots[0].IsValid() && !b.isOurAS(n.SourceAS)
	isOurs := isAddressed || isImplied && leavesAS
	for _, root := range roots {
		if isOurs && root != b.nextHop {
			requests = append(requests, request{awaited{anchor{k.family, anchorOf(&n, root)}, !isAddressed}, n.Type, root})
		}
	}
	return requests
}

// rootsOf returns the PEs that a request is for, or one invalid address if it does not say.
func (b *borderStage) rootsOf(n *mvpnsa.NLRI, communities []rpec.Community) (roots []netip.Addr) {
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
func (b *borderStage) rootsOfJoin(n *mvpnsa.NLRI, communities []rpec.Community) (roots []netip.Addr) {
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
func (r *rib) crossingRequests(all []crossing, kind mvpnsa.RouteType, k *key, d *dest) []crossing {
	for _, set := range r.paths(d) {
		if set.Local && !wire.IsJoin(kind) {
			return nil
		}
		all, _ = r.judgeRequests(all, k, set)
	}
	if len(all) < 2 {
		return all
	}
	return bestOfEach(slices.Clone(all), func(a, b crossing) bool {
		return a.root == b.root && a.towards == b.towards && !areRivals(kind, a.set, b.set)
	})
}

// judgeRequests appends the ways in which a path may cross. If it may not, the reason is set where it was meant to.
func (r *rib) judgeRequests(all []crossing, k *key, set *attrSet) ([]crossing, drop.Reason) {
	before, obstacle := len(all), drop.None
	for _, q := range r.requestsOf(k, set) {
		towards, why := r.followed(q, set.source)
		switch {
		case towards == nil:
		case namesAnotherVRF(set, q.root, towards):
			why = drop.TargetNotAllowed
		default:
			why = r.border.withholds(q.kind, set.Attrs, towards.source) // now, or it could hide a path that may go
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
func namesAnotherVRF(request *attrSet, root netip.Addr, announcement *attrSet) bool {
	vrf, isStated := private.VRFNumber(announcement.Communities)
	return isStated && slices.ContainsFunc(request.Communities, func(c rpec.Community) bool {
		pe, number := wire.TargetAddress(c)
		return pe == root && number != 0 && number != vrf
	})
}

// followed returns the announcement that a request follows. A request's targets name a PE and no VPN, so it is the one
// that its sender may get or, of rivals, the one that it is sent.
func (r *rib) followed(q request, from *source) (*attrSet, drop.Reason) {
	announcements := r.announcements(q.anchor)
	obstacle := drop.NoRouteToRoot
	var offered []*attrSet
	for _, c := range announcements {
		switch {
		case !c.concerns(from) && q.isForAnyASBR:
			obstacle = drop.None // its way is through the AS
		case !c.concerns(from):
		case !from.allowed.admits(c.set.admitted()):
			obstacle = drop.TargetNotAllowed
		case from.isForeign() && c.set.Confinement() != wire.Unconfined:
		case len(announcements) == 1 || r.border.offersRival(c, from):
			offered = append(offered, c.set)
		}
	}
	if len(offered) == 0 {
		return nil, obstacle
	}
	return preferred(r, r.entryOf(q.anchor), offered), drop.None
}

// offersRival is across for a peer whose session may be down for a restart.
func (b *borderStage) offersRival(c crossing, to *source) bool {
	sent := wire.Attrs{Path: mvpnsa.Path{Communities: to.allowed.only(c.set.admitted())}}
	isAskedFor := to.constraint == nil || to.constraint.wants(&sent)
	return isAskedFor && b.withholds(c.kind, c.set.Attrs, to) == drop.None
}

// entryOf returns zero if the table lacks the route.
func (r *rib) entryOf(a anchor) slab.ID {
	if a.route == "" {
		return 0
	}
	return r.find(&wire.Route{Family: a.family, Bytes: []byte(a.route)}, false)
}

// announcements returns the paths of an anchor that may cross.
func (r *rib) announcements(a anchor) []crossing {
	id := r.entryOf(a)
	if id == 0 {
		return nil
	}
	entry := r.dests.At(id)
	return r.crossingAnnouncements(nil, r.classOf(&entry.Key), &entry.Value)
}

// A lead is all that requests depend on in an announcement. A change to the rest, such as its tunnel, leaves them alone.
type lead struct {
	from     *source
	nextHop  netip.Addr
	targets  wire.TargetList
	vrf      uint16
	confined bool
}

func leadOf(set *attrSet) lead {
	if set == nil {
		return lead{}
	}
	vrf, _ := private.VRFNumber(set.Communities)
	return lead{set.source, set.NextHop, wire.NewTargetList(set.Communities), vrf, set.Confinement() != wire.Unconfined}
}

// countRequest keeps the index of requests as a path comes or goes.
func (r *rib) countRequest(id, attrs slab.ID, change int) {
	if attrs == 0 {
		return
	}
	for _, q := range r.requestsOf(&r.dests.At(id).Key, r.attrSets.At(attrs)) {
		entries := r.border.requests[q.awaited]
		if entries == nil {
			entries = map[slab.ID]int{}
			r.border.requests[q.awaited] = entries
		}
		entries[id] += change
		if entries[id] == 0 {
			delete(entries, id)
		}
		if len(entries) == 0 {
			delete(r.border.requests, q.awaited)
		}
	}
}

// markRequests tells the sessions of the requests that follow an announcement.
func (r *rib) markRequests(k *key) {
	if r.border == nil {
		return
	}
	a := anchor{k.family, string(r.bytes(k))}
	for _, isForAnyASBR := range []bool{false, true} {
		for id := range r.border.requests[awaited{a, isForAnyASBR}] {
			r.markSessions(id, k.family)
		}
	}
}
