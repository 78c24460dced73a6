package bgp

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
func (r *rib) joinFor(e *exporter, k *key, d *dest, options []option) advert {
	if !r.hasRivals(k, d) {
		return best(options).advert
	}
	cluster := r.clusterOf(e, d)
	options = narrowed(options, func(o option) bool { return !o.attrs.HasCrossedCluster(cluster) }) // it would drop the whole

	join := best(options).advert
	addsNothing := func(o option) bool { return !e.gainsBy(o.attrs, join.attrs) }
	options = slices.DeleteFunc(options, addsNothing)
	if len(options) == 0 {
		return join
	}
	for len(options) > 0 {
		join.attrs = wire.MergedJoin(join.attrs, best(options).attrs)
		options = slices.DeleteFunc(options, addsNothing)
	}
	return e.rewrites.share(join.attrs)
}

// clusterOf returns a peer's cluster ID, if its own path of an entry shows it.
func (r *rib) clusterOf(e *exporter, d *dest) []byte {
	p, _ := r.pathFrom(d, e.source)
	if p == nil {
		return nil
	}
	return r.attrSets.At(p.attrs).LastCluster()
}

// gainsBy reports whether a path has targets to add to a join. A merged join has one AS path, which cannot keep the other
// path's targets from circling among member ASes. So those are added only for the PE that they name.
func (e *exporter) gainsBy(other, join *wire.Attrs) bool {
	return slices.ContainsFunc(other.Communities, func(c rpec.Community) bool {
		if !c.IsTarget() || join.Has(c) {
			return false
		}
		pe, _ := wire.TargetAddress(c)
		return other.Distance == 0 || pe == e.address || pe == e.routerID
	})
}

// markStandbyJoins follows a change to a path that is not the best. It spares the sessions that have the best.
func (r *rib) markStandbyJoins(id slab.ID, best offers) {
	entry := r.dests.At(id)
	if !r.passesRoutes() || !wire.IsJoin(r.classOf(&entry.Key).kind) {
		return
	}
	for _, e := range r.sessions {
		offered := best.ipv4
		if r.parallel && e.address.Is6() {
			offered = best.ipv6
		}
		if offered.attrs == 0 || !e.families.Has(entry.Key.family) {
			continue
		}
		if !r.isMeantFor(e, &entry.Key, r.attrSets.At(offered.attrs)) {
			r.mark(&e.follower, id, e.sent.Has(id))
		}
	}
}
