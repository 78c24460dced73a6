package bgp

import (
	"slices"

	"sagw/internal/slab"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// The joins of all sites for one flow are one route, and any of its paths draws the flow (RFC 6514 section 11.1.3). If a
// peer that cannot be sent the best path were sent none, the flow would stop from the withdrawal of that path until the
// next had travelled. So such a peer is sent the best path that it can be.
//
// In the global table, or where PEs share an RD, the paths may be for different PEs. A peer can be sent only one, so that
// gets the targets of the others too.

func isJoin(kind mvpnsa.RouteType) bool {
	return kind == mvpnsa.SourceTreeJoin || kind == mvpnsa.SharedTreeJoin
}

// joinFor makes one join of the paths that a session can be sent.
func (r *rib) joinFor(e *exporter, k *key, d *dest, options []option) advert {
	if !r.hasRivals(k, d) {
		return best(options).advert
	}
	cluster := r.clusterOf(e, d)
	options = narrowed(options, func(o option) bool { return !o.attrs.hasCrossedCluster(cluster) }) // it would drop the whole

	join := best(options).advert
	addsNothing := func(o option) bool { return !e.gainsBy(o.attrs, join.attrs) }
	options = slices.DeleteFunc(options, addsNothing)
	if len(options) == 0 {
		return join
	}
	for len(options) > 0 {
		join.attrs = mergedJoin(join.attrs, best(options).attrs)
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
	list := r.attrSets.At(p.attrs).clusterList()
	return list[:min(clusterIDSize, len(list))]
}

// gainsBy reports whether a path has targets to add to a join. A merged join has one AS path, which cannot keep the other
// path's targets from circling among member ASes. So those are added only for the PE that they name.
func (e *exporter) gainsBy(other, join *Attrs) bool {
	return slices.ContainsFunc(other.Communities, func(c rpec.Community) bool {
		if !c.IsTarget() || join.Has(c) {
			return false
		}
		pe, _ := targetAddress(c)
		return other.Distance == 0 || pe == e.address || pe == e.routerID
	})
}

// mergedJoin returns a join with the targets of both, and with the clusters of both, so that no target can circle.
func mergedJoin(join, other *Attrs) *Attrs {
	if join.Local && !other.Local {
		join, other = other, join // only a reflected route is sent with a cluster list
	}
	merged := &Attrs{Path: join.Path, PMSI: join.PMSI}
	merged.Communities = slices.Clone(join.Communities)
	for _, c := range other.Communities {
		if c.IsTarget() && !merged.Has(c) {
			merged.Communities = append(merged.Communities, c)
		}
	}

	clusters := join.clusterList()
	for id := range slices.Chunk(other.clusterList(), clusterIDSize) {
		if !join.hasCrossedCluster(id) {
			clusters = append(clusters, id...)
		}
	}
	merged.setOthers(join.others().with(attribute{flagOptional, attrClusterList, clusters}))
	return merged
}

// markStandbyJoins follows a change to a path that is not the best. It spares the sessions that have the best.
func (r *rib) markStandbyJoins(id slab.ID, best offers) {
	entry := r.dests.At(id)
	if !r.passesRoutes() || !isJoin(r.classOf(&entry.Key).kind) {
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
