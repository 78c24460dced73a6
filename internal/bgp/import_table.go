package bgp

import (
	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
	"sagw/mvpnsa"
)

// classOf spares itself the copying of a route whose head has all that it reads.
func (r *rib) classOf(k *key) routeClass {
	head := r.heads.At(k.head).Key
	switch {
	case !k.family.IsMVPN():
		return routeClass{family: k.family}
	case len(head) >= wire.MVPNHeaderSize+wire.RDSize && mvpnsa.RouteType(head[0]) != mvpnsa.Leaf:
		return routeClass{k.family, mvpnsa.RouteType(head[0]), rdNumber([]byte(head[wire.MVPNHeaderSize:][:wire.RDSize]))}
	}
	return classOf(k.family, r.bytes(k))
}

// markImporters tells the VPNs that a path concerns of a change to it. The entry must not have been changed yet; inTable
// says whether the path is the one that it has, or the one that it will get.
func (r *rib) markImporters(id, attrs slab.ID, inTable bool) {
	set := r.attrSets.At(attrs)
	candidates := r.policy.candidates(set)
	if len(candidates) == 0 {
		return
	}
	e := r.dests.At(id)
	class := r.classOf(&e.Key)
	for _, c := range candidates {
		if r.policy.concerns(c, class, set) {
			held := inTable || r.mayHold(c, class, &e.Value)
			r.mark(&c.follower, id, held)
		}
	}
}

// mayHold reports whether a VPN that has seen every change so far may hold the route.
func (r *rib) mayHold(c *Client, class routeClass, d *dest) bool {
	for _, set := range r.paths(d) {
		if r.policy.concerns(c, class, set) {
			return true
		}
	}
	return false
}

// keepsPrefixes reports whether prefixes with these attributes are of use to a VPN or to another peer.
func (r *rib) keepsPrefixes(f wire.Family, set *attrSet) bool {
	return r.mayPassOn(set) || r.policy.hasImporter(routeClass{family: f}, set)
}

// SetImports changes what some VPNs import, and applies that to the routes already held. Prefixes that no VPN imported
// were not kept, so the peers are asked for them again. Calls must not overlap.
func (s *Speaker) SetImports(changes map[*Client]Import) {
	if len(changes) == 0 {
		return
	}
	change := importChange{rib: &s.rib, changes: changes}
	s.rib.inBatches(change.step)
}

// An importChange applies new imports to the table in steps, between which routes come and go and VPNs pull.
type importChange struct {
	rib     *rib
	changes map[*Client]Import
	begun   bool
	cursor  slab.ID // zero when the pass over the table is done
}

func (c *importChange) step() (more bool) {
	r := c.rib
	switch {
	case !c.begun:
		r.policy.beginChange(c.changes)
		c.begun, c.cursor = true, 1
	case c.cursor != 0:
		c.cursor = r.dests.Step(c.cursor, batch, r.reimport)
	default:
		r.policy.endChange()
		r.targetsChanged()
		return false
	}
	return true
}

// reimport marks an entry for the VPNs that gain or lose a path of it, and removes prefixes that nobody needs now.
func (r *rib) reimport(id slab.ID) {
	e := r.dests.At(id)
	class := r.classOf(&e.Key)
	var unwanted []*source
	for _, set := range r.paths(&e.Value) {
		for _, c := range r.policy.candidates(set) {
			if r.policy.verdictChanges(c, class, set) {
				r.mark(&c.follower, id, true) // it may have pulled the route under either Import
			}
		}
		receivedPrefix := !class.family.IsMVPN() && !set.Local
		if receivedPrefix && !r.keepsPrefixes(class.family, set) {
			unwanted = append(unwanted, set.source)
		}
	}
	for _, from := range unwanted {
		r.setPath(id, from, 0, wire.Label{})
	}
}

func (r *rib) targetsChanged() {
	r.targetsVersion++
	for _, e := range r.sessions {
		if e.canRefresh {
			e.askAgain = e.families & (wire.VPNFamilies | wire.GlobalFamilies)
		}
		e.signal()
	}
}
