package rib

import (
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
	"sagw/rpec"
)

// The joins of all sites for one flow are one route, and any of its paths draws the flow (RFC 6514 section 11.1.3). If a
// peer that cannot be sent the best path were sent none, the flow would stop from the withdrawal of that path until the
// next had travelled. So such a peer is sent the best path that it can be.
//
// In the global table, or where PEs share an RD, the paths may be for different PEs. A peer can be sent only one, so that
// gets the targets of the others too.

// joinFor makes one join of the paths that a session can be sent.
func (t *Table) joinFor(s *Session, k *key, d *dest, options []Option) Advert {
	if !t.hasRivals(k, d) {
		return best(options).Advert
	}
	cluster := t.clusterOf(s, d)
	options = narrowed(options, func(o Option) bool { return !o.Attrs.HasCrossedCluster(cluster) }) // it would drop the whole

	join := best(options).Advert
	addsNothing := func(o Option) bool { return !s.gainsBy(o.Attrs, join.Attrs) }
	options = slices.DeleteFunc(options, addsNothing)
	if len(options) == 0 {
		return join
	}
	for len(options) > 0 {
		join.Attrs = wire.MergedJoin(join.Attrs, best(options).Attrs)
		options = slices.DeleteFunc(options, addsNothing)
	}
	return s.source.rewrites.share(join.Attrs)
}

// clusterOf returns a peer's cluster ID, if its own path of an entry shows it.
func (t *Table) clusterOf(s *Session, d *dest) []byte {
	p, _ := t.pathFrom(d, s.source)
	if p == nil {
		return nil
	}
	return t.attrSets.At(p.attrs).LastCluster()
}

// gainsBy reports whether a path has targets to add to a join. A merged join has one AS path, which cannot keep the other
// path's targets from circling among member ASes. So those are added only for the PE that they name.
func (s *Session) gainsBy(other, join *wire.Attrs) bool {
	return slices.ContainsFunc(other.Communities, func(c rpec.Community) bool {
		if !c.IsTarget() || join.Has(c) {
			return false
		}
		pe, _ := wire.TargetAddress(c)
		return other.Distance == 0 || pe == s.source.Address || pe == s.sender.RouterID
	})
}

// markStandbyJoins follows a change to a path that is not the best. It spares the sessions that have the best.
func (t *Table) markStandbyJoins(id slab.ID, best offers) {
	entry := t.dests.At(id)
	if !t.passesRoutes() || !wire.IsJoin(t.classOf(&entry.Key).Kind) {
		return
	}
	for _, s := range t.sessions {
		offered := best.ipv4
		if t.config.ParallelSessions && s.source.Address.Is6() {
			offered = best.ipv6
		}
		if offered.attrs == 0 || !s.families.Has(entry.Key.family) {
			continue
		}
		if !t.isMeantFor(s, &entry.Key, t.attrSets.At(offered.attrs)) {
			t.mark(&s.follower, id, s.sent.Has(id))
		}
	}
}
