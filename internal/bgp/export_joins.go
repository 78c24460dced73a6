package bgp

import (
	"sagw/internal/slab"
	"sagw/mvpnsa"
)

// The joins of all sites for one flow are one route, and any of its paths draws the flow (RFC 6514 section 11.1.3). If a
// peer that cannot be sent the best path were sent none, the flow would stop from the withdrawal of that path until the
// next had travelled. So such a peer is sent the best path that it can be.

func (r *rib) isSourceTreeJoin(k *key) bool {
	return k.family.IsMVPN() && r.classOf(k).kind == mvpnsa.SourceTreeJoin
}

// standbyJoin returns the best received path of a join that a session can be sent, if there is one.
func (r *rib) standbyJoin(e *exporter, k *key, d *dest) *path {
	hasOnePath := d.first.next == 0
	if hasOnePath || !r.isSourceTreeJoin(k) {
		return nil
	}
	return r.bestReceived(d, func(p *path, set *attrSet) bool {
		return r.mayReflect(k.family, p, set, e.address.Is6()) && e.takesReflected(set)
	})
}

// markStandbyJoins follows a change to a path that is not the best. It spares the sessions that have the best.
func (r *rib) markStandbyJoins(id slab.ID, best offers) {
	entry := r.dests.At(id)
	if !r.passesRoutes() || !r.isSourceTreeJoin(&entry.Key) {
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
		set := r.attrSets.At(offered.attrs)
		if !set.Local && !e.takesReflected(set) {
			r.mark(&e.follower, id, e.sent.Has(id))
		}
	}
}
