package bgp

import (
	"encoding/binary"
	"slices"

	"sagw/mvpnsa"
	"sagw/rpec"
)

// Nothing ties an NLRI to a VPN, so a neighbour can send one VPN's route under the target of another. Paths of one route
// that differ in their targets are rivals. BGP's choice is made only among paths with the same targets, and the choice
// among rivals is made for each peer, of those that it can be sent.

// A contender is a path in some stage of the export policy.
type contender interface{ origin() *attrSet }

func (set *attrSet) origin() *attrSet { return set }

// admitted returns the communities without the targets that the path's peer may not send.
func (set *attrSet) admitted() []rpec.Community { return set.source.allowed.only(set.Communities) }

func hasAllTargets(communities, of []rpec.Community) bool {
	return !slices.ContainsFunc(of, func(c rpec.Community) bool { return c.IsTarget() && !slices.Contains(communities, c) })
}

func haveSameTargets(a, b []rpec.Community) bool { return hasAllTargets(a, b) && hasAllTargets(b, a) }

// areRivals ignores the list of a request's peer, which has no target that names a PE.
func areRivals(kind mvpnsa.RouteType, a, b *attrSet) bool {
	if isRequest(kind) {
		return !haveSameTargets(a.Communities, b.Communities)
	}
	return !haveSameTargets(a.admitted(), b.admitted())
}

// hasRivals reports whether peers may need different paths of an entry.
func (r *rib) hasRivals(k *key, d *dest) bool {
	if d.first.next == 0 || !k.family.IsMVPN() {
		return false
	}
	kind, first := r.classOf(k).kind, r.attrSets.At(d.first.attrs)
	for _, set := range r.paths(d) {
		if set != first && areRivals(kind, first, set) {
			return true
		}
	}
	return false
}

// intrudesOn reports whether a path may have come from a neighbour that could not have sent the other. Behind another
// ASBR, all that is known of the neighbour's list is the path's own targets.
func (set *attrSet) intrudesOn(other *attrSet) bool {
	switch {
	case set.ASPathLen == 0: // it began in our AS
		return false
	case !hasAnyTarget(&other.Path):
		return true
	case set.source.isForeign():
		return slices.ContainsFunc(other.admitted(), set.source.allowed.forbids)
	}
	return !hasAllTargets(set.Communities, other.admitted())
}

// yields reports whether a path has a live rival whose sender is trusted with more.
func yields[T contender](c T, all []T) bool {
	return slices.ContainsFunc(all, func(rival T) bool {
		ours, theirs := c.origin(), rival.origin()
		return !theirs.LongLivedStale && ours.intrudesOn(theirs) && !theirs.intrudesOn(ours)
	})
}

// asOfRD returns the AS that has assigned an RD, if the RD says (RFC 4364 section 4.2).
func asOfRD(rd uint64) (asn uint32, isKnown bool) {
	const twoOctetAS, fourOctetAS = 0, 2
	switch rd >> 48 {
	case twoOctetAS:
		asn = uint32(rd >> 32)
	case fourOctetAS:
		asn = uint32(rd >> 16)
	}
	return asn, asn != 0
}

// ownsRD reports whether a path has a tie to an RD that no other neighbour can forge: it comes straight from the RD's AS,
// or has a target that is written like the RD.
func (set *attrSet) ownsRD(rd uint64) bool {
	isWrittenAlike := func(c rpec.Community) bool {
		wire := binary.BigEndian.Uint64(c.Append(nil))
		return c.IsTarget() && !c.Wide() && wire>>56 == rd>>48 && wire<<16 == rd<<16 // type and value
	}
	asn, isKnown := asOfRD(rd)
	return isKnown && set.NeighborAS == asn || slices.ContainsFunc(set.admitted(), isWrittenAlike)
}

func (set *attrSet) beganInASOf(rd uint64) bool {
	asn, isKnown := asOfRD(rd)
	return isKnown && set.asPath().last() == asn
}

// preferred chooses among rivals for a peer that can be sent any of them.
func preferred[T contender](rivals []T, rd uint64) T {
	rivals = narrowed(rivals, func(c T) bool { return !c.origin().LongLivedStale })
	rivals = narrowed(rivals, func(c T) bool { return !yields(c, rivals) })
	rivals = narrowed(rivals, func(c T) bool { return c.origin().ownsRD(rd) })
	rivals = narrowed(rivals, func(c T) bool { return c.origin().beganInASOf(rd) })
	return best(rivals)
}

// narrowed returns those that pass a test, or all if none does.
func narrowed[T any](all []T, passes func(T) bool) []T {
	if len(all) == 1 {
		return all
	}
	passing, _ := split(all, passes)
	if len(passing) == 0 {
		return all
	}
	return passing
}

func split[T any](all []T, passes func(T) bool) (passing, failing []T) {
	for _, one := range all {
		if passes(one) {
			passing = append(passing, one)
		} else {
			failing = append(failing, one)
		}
	}
	return passing, failing
}

// best runs the BGP decision process on at least one path.
func best[T contender](all []T) T {
	if len(all) == 1 {
		return all[0]
	}
	routes := make([]mvpnsa.Route, len(all))
	for i, c := range all {
		routes[i].Path = &c.origin().Path
	}
	i, _ := mvpnsa.Best(routes)
	return all[i]
}

// bestOfEach returns the best of each group of paths that are alike.
func bestOfEach[T contender](all []T, areAlike func(a, b T) bool) (winners []T) {
	for len(all) > 0 {
		group, rest := split(all, func(c T) bool { return areAlike(all[0], c) })
		winners, all = append(winners, best(group)), rest
	}
	return winners
}
