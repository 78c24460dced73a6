package bgp

import (
	"cmp"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

// maxPassedAttrBytes leaves room in an UPDATE for what we add to a membership's attributes. No real path comes near it.
const maxPassedAttrBytes = 1024

// A demand is a membership as one peer has sent it. We ask for it of the peers whose routes we would pass to that one.
// It travels with its path, like any route, so that it cannot keep itself alive in a circle of speakers.
type demand struct {
	attrs slab.ID // zero for the default membership that stands for a peer without RT Constraint
	epoch int
	// isDeadEnd is set if it has been here before. It then says what the peer wants, and goes no further.
	isDeadEnd bool
}

// demands are one peer's. Unlike its constraint they outlast a graceful restart, so that its routes are still here when
// it comes back. The table's lock guards them.
type demands struct {
	all   map[membership]demand
	epoch int
	stale int
	told  bool // some session has listed them all
}

// passesTo reports whether routes from one peer go to another (RFC 4456 section 6, RFC 5065 section 4.1).
func (s *source) passesTo(to *source) bool {
	if s == to || s.external || to.external {
		return false
	}
	return s.reflectClient || to.reflectClient || s.otherMember || to.otherMember
}

// takesDemandsOf reports whether a peer is asked for what another wants. A client is asked for everything anyway.
func (e *exporter) takesDemandsOf(wanter *source) bool {
	return e.constraint != nil && !e.source.reflectClient && e.source.passesTo(wanter)
}

// addDemand reports whether some peer has yet to be asked for it.
func (r *rib) addDemand(from *source, m membership, d demand) (isNew bool) {
	if from.demands.all == nil {
		from.demands.all = map[membership]demand{}
	}
	if r.wanters == nil {
		r.wanters = map[membership][]*source{}
	}
	if d.attrs != 0 {
		r.attrSets.Retain(d.attrs)
	}

	old, isKnown := from.demands.all[m]
	if isKnown {
		r.releaseDemand(from, old)
	} else {
		r.wanters[m] = append(r.wanters[m], from)
	}
	d.epoch = from.demands.epoch
	from.demands.all[m] = d
	return r.demandChanged(from, m)
}

func (r *rib) removeDemand(from *source, m membership) {
	old, isKnown := from.demands.all[m]
	if !isKnown {
		return
	}
	r.releaseDemand(from, old)
	delete(from.demands.all, m)
	r.wanters[m] = slices.DeleteFunc(r.wanters[m], func(s *source) bool { return s == from })
	if len(r.wanters[m]) == 0 {
		delete(r.wanters, m)
	}
	if len(from.demands.all) == 0 {
		from.demands.all = nil // a map keeps its memory when emptied
	}
	r.demandChanged(from, m)
}

func (r *rib) releaseDemand(from *source, d demand) {
	if d.epoch != from.demands.epoch {
		from.demands.stale--
	}
	if d.attrs != 0 {
		r.release(d.attrs)
	}
}

// demandChanged has the sessions that it concerns look at a membership, and reports whether one has not announced it.
func (r *rib) demandChanged(from *source, m membership) (isNew bool) {
	for _, e := range r.sessions {
		if !e.takesDemandsOf(from) {
			continue
		}
		requests := &e.constraint.requests
		isNew = isNew || !requests.covers(m)
		requests.review(m, len(r.wanters[m]) > 0)
		e.signal()
	}
	return isNew
}

// demandFor returns the attributes with which a peer is asked for a membership on behalf of others, or nil. The choice
// is made for each peer, so a path that cannot go there hides no other (RFC 4684 section 3.2).
func (r *rib) demandFor(e *exporter, m membership) (best *wire.Attrs) {
	if m.isOfPE() && e.families&wire.MVPNFamilies == 0 {
		return nil // it has no joins, and GoBGP cannot read a membership that is so short
	}
	for _, wanter := range r.wanters[m] {
		d := wanter.demands.all[m]
		if d.isDeadEnd || !e.takesDemandsOf(wanter) {
			continue
		}
		if d.attrs == 0 {
			return e.constraint.requests.ownAttrs
		}
		attrs := r.attrSets.At(d.attrs).Attrs
		if attrs.MayBeReflected(&e.Audience) && (best == nil || isNearer(attrs, best)) {
			best = attrs
		}
	}
	return best
}

func isNearer(a, b *wire.Attrs) bool {
	return cmp.Or(
		cmp.Compare(a.ASPathLen, b.ASPathLen), cmp.Compare(a.Distance, b.Distance), cmp.Compare(a.ClusterLen, b.ClusterLen), a.Peer.Compare(b.Peer),
	) < 0
}

func (r *rib) markDemandsStale(from *source) {
	r.locked(func() {
		from.demands.epoch++
		from.demands.stale = len(from.demands.all)
	})
}

// purgeDemands removes what the peer wanted in an earlier session, and has not asked for again.
func (r *rib) purgeDemands(from *source) {
	var listed []membership
	r.locked(func() {
		if from.demands.stale == 0 {
			return
		}
		for m, d := range from.demands.all {
			if d.epoch != from.demands.epoch {
				listed = append(listed, m)
			}
		}
	})
	for some := range slices.Chunk(listed, batch) {
		r.locked(func() {
			for _, m := range some {
				if from.demands.all[m].epoch != from.demands.epoch {
					r.removeDemand(from, m)
				}
			}
		})
	}
}

// withDemands makes a peer's memberships last as long as any of its routes, whether or not it lists their family.
func withDemands(kept wire.Families) wire.Families {
	if kept == 0 {
		return 0
	}
	return kept.With(wire.RTConstraint)
}

// receiveMembership applies an RT Constraint route, which is withdrawn if attrs is zero.
func (s *session) receiveMembership(route *wire.Route, attrs slab.ID) error {
	r, from, c := s.rib, &s.peer.source, s.out.constraint
	ranges := len(c.ranges)
	if err := c.set(route, attrs != 0); err != nil {
		return err
	}
	if len(c.ranges) != ranges {
		s.out.rewalk(0)
	}

	var m membership
	copy(m[:], route.Bytes)
	if attrs == 0 {
		r.removeDemand(from, m)
		return nil
	}
	set := r.attrSets.At(attrs)
	isDeadEnd := s.isLoop(set.Attrs) || set.EncodedSize(s.out.Audience) > maxPassedAttrBytes
	isNew := r.addDemand(from, m, demand{attrs: attrs, isDeadEnd: isDeadEnd})
	s.out.awaitsRoutes = s.out.awaitsRoutes || isNew && !isDeadEnd
	return nil
}
