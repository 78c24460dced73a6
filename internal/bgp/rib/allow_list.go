package rib

import (
	"iter"
	"maps"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/private"
	"sagw/internal/slab"
	"sagw/rpec"
)

// An AllowList is the targets that a restricted peer may send and get. It never changes. Every other source has the
// nil list, which allows all.
type AllowList struct{ targets map[rpec.Community]struct{} }

func newAllowList(list wire.TargetList) *AllowList {
	l := &AllowList{targets: map[rpec.Community]struct{}{}}
	for _, target := range list.All() {
		l.targets[target] = struct{}{}
	}
	return l
}

func (l *AllowList) has(c rpec.Community) bool {
	_, has := l.targets[c]
	return has
}

func (l *AllowList) forbids(c rpec.Community) bool { return c.IsTarget() && !l.has(c) }

// Admits reports whether a route with these communities may pass.
func (l *AllowList) Admits(communities []rpec.Community) bool {
	opens := func(c rpec.Community) bool { return l.has(c) && !private.IsForPartner(c, communities) }
	return l == nil || slices.ContainsFunc(communities, opens)
}

// Only returns the communities without the targets that are not listed.
func (l *AllowList) Only(communities []rpec.Community) []rpec.Community {
	if l == nil || !slices.ContainsFunc(communities, l.forbids) {
		return communities
	}
	return slices.DeleteFunc(slices.Clone(communities), l.forbids)
}

// All yields the targets.
func (l *AllowList) All() iter.Seq[rpec.Community] { return maps.Keys(l.targets) }

// Allowed returns the source's list. The table's lock must be held.
func (p *Source) Allowed() *AllowList { return p.allowed }

func (p *Source) isRestricted() bool { return p.allowed != nil }

// isBoundByList reports whether the peer's list decides on a route that we send. The global table's prefixes have no
// targets, and a request for this peer alone answers a route that the list has let in.
func (s *Session) isBoundByList(f wire.Family, attrs *wire.Attrs) bool {
	return s.source.isRestricted() && !wire.GlobalFamilies.Has(f) && !attrs.Scope().OnlyPeer.IsValid()
}

// mayEnter reports whether the list of a path's peer lets it into a VPN here. A request and a prefix of the global table
// name no VPN's target, so for them the VPN has only to be one that the list names.
func (set *AttrSet) mayEnter(route Class, vpn *Import) bool {
	allowed := set.Source.allowed
	if allowed == nil {
		return true
	}
	namesNoVPN := wire.IsRequest(route.Kind) || wire.GlobalFamilies.Has(route.Family)
	return slices.ContainsFunc(vpn.Targets, func(target rpec.Community) bool {
		return allowed.has(target) && (namesNoVPN || set.Has(target))
	})
}

// isBarred reports whether the list of its peer keeps a route from all use. A request is judged by what it follows.
func (set *AttrSet) isBarred(route *wire.Route) bool {
	allowed := set.Source.allowed
	if allowed == nil || wire.GlobalFamilies.Has(route.Family) {
		return false
	}
	return !allowed.Admits(set.Communities) && !wire.IsRequest(classOf(route.Family, route.Bytes).Kind)
}

// Restrict binds a new external peer to a list of targets, and to paths that begin with its own AS.
func (v View) Restrict(peer *Source, list wire.TargetList) {
	peer.allowed = newAllowList(list)
	v.t.targetsChanged()
}

// Widen gives a restricted peer a list that includes its old one. The table has kept the MCAST-VPN routes that the old
// one barred, so the session can stay up.
func (v View) Widen(peer *Source, list wire.TargetList) {
	t := v.t
	t.locked(func() {
		v.Restrict(peer, list)
		if s := peer.session(); s != nil {
			s.rewalk(wire.AllFamilies)
		}
	})

	cursor := slab.ID(1)
	t.inBatches(func() bool {
		cursor = t.dests.Step(cursor, batch, func(id slab.ID) { t.readmit(id, peer) })
		return cursor != 0
	})
}

// readmit has everyone look again at the path that a source has for an entry.
func (t *Table) readmit(id slab.ID, from *Source) {
	entry := t.dests.At(id)
	p, _ := t.pathFrom(&entry.Value, from)
	if p == nil {
		return
	}
	t.markImporters(id, p.attrs, true)
	if entry.Key.family.IsMVPN() {
		t.markSessions(id, entry.Key.family)
		t.reconsider(id)
	}
}
