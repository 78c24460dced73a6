package bgp

import (
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/private"
	"sagw/rpec"
)

// An allowList is the targets that an ASBR's eBGP peer may send and get. It never changes. Every other source has the
// nil list, which allows all.
type allowList struct {
	list    wire.TargetList
	targets map[rpec.Community]struct{}
}

func newAllowList(list wire.TargetList) *allowList {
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
func (e *exporter) isBoundByList(f wire.Family, attrs *wire.Attrs) bool {
	return e.source.isForeign() && !wire.GlobalFamilies.Has(f) && !attrs.Scope().OnlyPeer.IsValid()
}

// mayEnter reports whether the list of a path's peer lets it into a VPN here. A request and a prefix of the global table
// name no VPN's target, so for them the VPN has only to be one that the list names.
func (set *attrSet) mayEnter(route routeClass, vpn *Import) bool {
	allowed := set.source.allowed
	if allowed == nil {
		return true
	}
	namesNoVPN := wire.IsRequest(route.kind) || wire.GlobalFamilies.Has(route.family)
	return slices.ContainsFunc(vpn.Targets, func(target rpec.Community) bool {
		return allowed.has(target) && (namesNoVPN || set.Has(target))
	})
}

// isBarred reports whether the list of its peer keeps a route from all use. A request is judged by what it follows.
func (set *attrSet) isBarred(route *wire.Route) bool {
	allowed := set.source.allowed
	if allowed == nil || wire.GlobalFamilies.Has(route.Family) {
		return false
	}
	return !allowed.admits(set.Communities) && !wire.IsRequest(classOf(route.Family, route.Bytes).kind)
}
