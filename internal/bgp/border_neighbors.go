package bgp

import (
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

// joinBorder gives a new peer its list, if it is an ASBR's peer in another AS.
func (p *peer) joinBorder() {
	r := &p.speaker.rib
	if r.border == nil || !p.source.external {
		return
	}
	r.locked(func() {
		p.source.foreignAS, p.source.allowed = p.config.ASN, newAllowList(p.config.Targets)
		r.border.neighbors = append(r.border.neighbors, &p.source)
		r.targetsChanged()
	})
}

// leaveBorder undoes joinBorder.
func (p *peer) leaveBorder() {
	r := &p.speaker.rib
	if !p.source.isForeign() {
		return
	}
	r.locked(func() {
		r.border.neighbors = slices.DeleteFunc(r.border.neighbors, func(s *source) bool { return s == &p.source })
		r.targetsChanged()
	})
}

// targets returns the list that is in force.
func (p *peer) targets() (list wire.TargetList) {
	if !p.source.isForeign() {
		return p.config.Targets
	}
	p.speaker.rib.locked(func() { list = p.source.allowed.list })
	return list
}

// widenTargets puts a list in force that includes the old one. The table has kept the MCAST-VPN routes that the old one
// barred, so the session stays up.
func (p *peer) widenTargets(list wire.TargetList) {
	if !p.source.isForeign() || list == p.targets() {
		return
	}
	r, from := &p.speaker.rib, &p.source
	r.locked(func() {
		from.allowed = newAllowList(list)
		r.targetsChanged()
		if e := r.exporterOf(p); e != nil {
			e.rewalk(wire.AllFamilies)
		}
	})

	cursor := slab.ID(1)
	r.inBatches(func() bool {
		cursor = r.dests.Step(cursor, batch, func(id slab.ID) { r.readmit(id, from) })
		return cursor != 0
	})
}

// readmit has everyone look again at the path that a source has for an entry.
func (r *rib) readmit(id slab.ID, from *source) {
	entry := r.dests.At(id)
	p, _ := r.pathFrom(&entry.Value, from)
	if p == nil {
		return
	}
	r.markImporters(id, p.attrs, true)
	if entry.Key.family.IsMVPN() {
		r.markSessions(id, entry.Key.family)
		r.markRequests(&entry.Key)
	}
}
