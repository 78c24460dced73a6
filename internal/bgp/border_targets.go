package bgp

import (
	"bytes"
	"slices"

	"sagw/internal/private"
	"sagw/rpec"
)

// A TargetList is a set of route targets that can be compared with ==.
type TargetList struct{ narrow, wide string }

// NewTargetList returns the route targets among some communities.
func NewTargetList(communities []rpec.Community) TargetList {
	targets := slices.DeleteFunc(slices.Clone(communities), func(c rpec.Community) bool { return !c.IsTarget() })
	slices.SortFunc(targets, func(a, b rpec.Community) int { return bytes.Compare(a.Append(nil), b.Append(nil)) })
	narrow, wide := encodeCommunities(slices.Compact(targets))
	return TargetList{string(narrow), string(wide)}
}

// All returns the targets.
func (l TargetList) All() []rpec.Community {
	targets, _ := rpec.Decode(nil, []byte(l.narrow), false) // it fails only if there are none, and then adds none
	targets, _ = rpec.Decode(targets, []byte(l.wide), true)
	return targets
}

// Includes reports whether every target of another list is in this one.
func (l TargetList) Includes(other TargetList) bool {
	allowed := newAllowList(l)
	return !slices.ContainsFunc(other.All(), allowed.forbids)
}

// An allowList is the targets that an ASBR's eBGP peer may send and get. It never changes. Every other source has the
// nil list, which allows all.
type allowList struct {
	list    TargetList
	targets map[rpec.Community]struct{}
}

func newAllowList(list TargetList) *allowList {
	l := &allowList{list: list, targets: map[rpec.Community]struct{}{}}
	for _, target := range list.All() {
		l.targets[target] = struct{}{}
	}
	return l
}

func (l *allowList) has(c rpec.Community) bool {
	_, has := l.targets[c]
	return has
}

func (l *allowList) forbids(c rpec.Community) bool { return c.IsTarget() && !l.has(c) }

// admits reports whether a route with these communities may pass.
func (l *allowList) admits(communities []rpec.Community) bool {
	opens := func(c rpec.Community) bool { return l.has(c) && !private.IsForPartner(c, communities) }
	return l == nil || slices.ContainsFunc(communities, opens)
}

// only returns the communities without the targets that are not listed.
func (l *allowList) only(communities []rpec.Community) []rpec.Community {
	if l == nil || !slices.ContainsFunc(communities, l.forbids) {
		return communities
	}
	return slices.DeleteFunc(slices.Clone(communities), l.forbids)
}

// isForeign reports whether the source is an ASBR's peer in another AS.
func (s *source) isForeign() bool { return s.foreignAS != 0 }

// isBoundByList reports whether the peer's list decides on a route that we send. The global table's prefixes have no
// targets, and a request for this peer alone answers a route that the list has let in.
func (e *exporter) isBoundByList(f Family, attrs *Attrs) bool {
	return e.source.isForeign() && !GlobalFamilies.Has(f) && !attrs.others().scope.OnlyPeer.IsValid()
}

// mayEnter reports whether the list of a path's peer lets it into a VPN here. A request and a prefix of the global table
// name no VPN's target, so for them the VPN has only to be one that the list names.
func (set *attrSet) mayEnter(route routeClass, vpn *Import) bool {
	allowed := set.source.allowed
	if allowed == nil {
		return true
	}
	namesNoVPN := isRequest(route.kind) || GlobalFamilies.Has(route.family)
	return slices.ContainsFunc(vpn.Targets, func(target rpec.Community) bool {
		return allowed.has(target) && (namesNoVPN || set.Has(target))
	})
}

// isBarred reports whether the list of its peer keeps a route from all use. A request is judged by what it follows.
func (set *attrSet) isBarred(route *wireRoute) bool {
	allowed := set.source.allowed
	if allowed == nil || GlobalFamilies.Has(route.family) {
		return false
	}
	return !allowed.admits(set.Communities) && !isRequest(classOf(route.family, route.bytes).kind)
}
