package rib

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// Nothing ties an NLRI to a VPN, so a neighbour can send one VPN's route under the target of another. Paths of one route
// that differ in their targets are rivals. BGP's choice is made only among paths with the same targets, and the choice
// among rivals is made for each peer, of those that it can be sent.

// A Contender is a path in some stage of the export policy.
type Contender interface{ AttrSet() *AttrSet }

// AttrSet makes it a Contender.
func (set *AttrSet) AttrSet() *AttrSet { return set }

// Admitted returns the communities without the targets that the path's peer may not send.
func (set *AttrSet) Admitted() []rpec.Community { return set.Source.allowed.Only(set.Communities) }

func hasAllTargets(communities, of []rpec.Community) bool {
	return !slices.ContainsFunc(of, func(c rpec.Community) bool { return c.IsTarget() && !slices.Contains(communities, c) })
}

func haveSameTargets(a, b []rpec.Community) bool { return hasAllTargets(a, b) && hasAllTargets(b, a) }

// AreRivals reports whether two paths of a route differ in their targets. It ignores the list of a request's peer, which
// has no target that names a PE.
func AreRivals(kind mvpnsa.RouteType, a, b *AttrSet) bool {
	if wire.IsRequest(kind) {
		return !haveSameTargets(a.Communities, b.Communities)
	}
	return !haveSameTargets(a.Admitted(), b.Admitted())
}

// hasRivals reports whether peers may need different paths of an entry.
func (t *Table) hasRivals(k *key, d *dest) bool {
	if d.first.next == 0 || !k.family.IsMVPN() {
		return false
	}
	kind, first := t.classOf(k).Kind, t.attrSets.At(d.first.attrs)
	for _, set := range t.paths(d) {
		if set != first && AreRivals(kind, first, set) {
			return true
		}
	}
	return false
}

// intrudesOn reports whether a path may have come from a neighbour that could not have sent the other. If it came
// through another router, all that is known of the neighbour's list is the path's own targets.
func (set *AttrSet) intrudesOn(other *AttrSet) bool {
	switch {
	case set.ASPathLen == 0: // it began in our AS
		return false
	case !hasAnyTarget(&other.Path):
		return true
	case set.Source.isRestricted():
		return slices.ContainsFunc(other.Admitted(), set.Source.allowed.forbids)
	}
	return !hasAllTargets(set.Communities, other.Admitted())
}

// Yields reports whether a path has a live rival whose sender is trusted with more.
func Yields[T Contender](c T, all []T) bool {
	return slices.ContainsFunc(all, func(rival T) bool {
		ours, theirs := c.AttrSet(), rival.AttrSet()
		return !theirs.LongLivedStale && ours.intrudesOn(theirs) && !theirs.intrudesOn(ours)
	})
}

// ownsRD reports whether a path has a tie to an RD that no other neighbour can forge: it comes straight from the AS or the
// address in the RD (RFC 4364 section 4.2), or has a target that is written like the RD.
func (set *AttrSet) ownsRD(rd uint64) bool {
	const twoOctetAS, ipv4Address, fourOctetAS = 0, 1, 2
	var isOfSender bool
	switch rd >> 48 {
	case twoOctetAS:
		isOfSender = set.NeighborAS == uint32(rd>>32)
	case ipv4Address:
		isOfSender = set.External && set.Peer == netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, uint32(rd>>16))))
	case fourOctetAS:
		isOfSender = set.NeighborAS == uint32(rd>>16)
	}
	isWrittenAlike := func(c rpec.Community) bool {
		bits := binary.BigEndian.Uint64(c.Append(nil))
		return c.IsTarget() && !c.Wide() && bits>>56 == rd>>48 && bits<<16 == rd<<16 // type and value
	}
	return isOfSender || slices.ContainsFunc(set.Admitted(), isWrittenAlike)
}

// seniority is higher the longer an entry has had a path with the targets of a set. Its paths lie newest first.
func (t *Table) seniority(kind mvpnsa.RouteType, d *dest, set *AttrSet) (rank int) {
	position := 0
	for _, other := range t.paths(d) {
		position++
		if !AreRivals(kind, set, other) {
			rank = position
		}
	}
	return rank
}

// preferred chooses among an entry's rivals for a peer that can be sent any of them. A neighbour can forge all that BGP's
// own choice reads. So where nothing else shows whose a route from outside is, it stays with the VPN that had it first.
func preferred[T Contender](t *Table, id slab.ID, rivals []T) T {
	entry := t.dests.At(id)
	class := t.classOf(&entry.Key)
	rivals = narrowed(rivals, func(c T) bool { return !c.AttrSet().LongLivedStale })
	rivals = narrowed(rivals, func(c T) bool { return !Yields(c, rivals) })
	rivals = narrowed(rivals, func(c T) bool { return c.AttrSet().ownsRD(class.rd) })
	if slices.ContainsFunc(rivals, func(c T) bool { return c.AttrSet().ASPathLen == 0 }) {
		return best(rivals)
	}

	seniority := func(c T) int { return t.seniority(class.Kind, &entry.Value, c.AttrSet()) }
	first := slices.MaxFunc(rivals, func(a, b T) int { return seniority(a) - seniority(b) })
	return best(narrowed(rivals, func(c T) bool { return seniority(c) == seniority(first) }))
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
func best[T Contender](all []T) T {
	if len(all) == 1 {
		return all[0]
	}
	routes := make([]mvpnsa.Route, len(all))
	for i, c := range all {
		routes[i].Path = &c.AttrSet().Path
	}
	i, _ := mvpnsa.Best(routes)
	return all[i]
}

// BestOfEach returns the best of each group of paths that are alike.
func BestOfEach[T Contender](all []T, areAlike func(a, b T) bool) (winners []T) {
	for len(all) > 0 {
		group, rest := split(all, func(c T) bool { return areAlike(all[0], c) })
		winners, all = append(winners, best(group)), rest
	}
	return winners
}
