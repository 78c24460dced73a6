package rib

import (
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
)

// A Reach says how the established sessions treat a kind of local route.
type Reach struct {
	Takers    int
	Undecided int       // peers that are restarting, or have yet to list the targets that they want
	Refusals  []Refusal // by address
}

// A Refusal is a peer that is up, and is not sent a route.
type Refusal struct {
	Delivery
	ByOurChoice bool // our own config does not offer it the family
}

// IsRefusedByAll reports whether there are sessions, and no peer takes the route or is about to.
func (r *Reach) IsRefusedByAll() bool { return r.Takers+r.Undecided == 0 && len(r.Refusals) > 0 }

// Reason says why no session takes the route, if there are sessions and none does. A peer that has the family comes
// closest to taking it, so its reason counts.
func (r *Reach) Reason() drop.Reason {
	if !r.IsRefusedByAll() {
		return drop.None
	}
	i := slices.IndexFunc(r.Refusals, func(refusal Refusal) bool { return refusal.Reason != drop.FamilyNotAgreed })
	return r.Refusals[max(i, 0)].Reason
}

// Reach says which peers take a local route with these attributes in at least one of some families. It does not look at
// the routes, so one answer serves all such routes.
func (t *Table) Reach(families wire.Families, attrs *wire.Attrs) (reach Reach) {
	t.locked(func() {
		reach.Undecided = t.absentPeersWithRoutes()
		for _, s := range t.sessions {
			if s.inScope(attrs.Scope()) {
				reach.add(s, families, s.refusesAll(families, attrs))
			}
		}
	})
	slices.SortFunc(reach.Refusals, func(a, b Refusal) int { return a.Peer.Compare(b.Peer) })
	return reach
}

// absentPeersWithRoutes counts the peers that have no session, and whose routes are kept through their restart.
func (t *Table) absentPeersWithRoutes() (count int) {
	for _, peer := range t.peers {
		if peer.total > 0 {
			count++
		}
	}
	for _, s := range t.sessions {
		if s.source.total > 0 {
			count--
		}
	}
	return max(count, 0)
}

func (r *Reach) add(s *Session, families wire.Families, why drop.Reason) {
	isStillAsking := why == drop.NotRequested && !s.hasListed
	switch {
	case why == drop.None:
		r.Takers++
	case isStillAsking:
		r.Undecided++
	default:
		r.Refusals = append(r.Refusals, Refusal{Delivery{s.source.Address, why}, s.source.Families&families == 0})
	}
}

// refusesAll gives the reason of a family that was agreed, if there is one.
func (s *Session) refusesAll(families wire.Families, attrs *wire.Attrs) drop.Reason {
	why := drop.FamilyNotAgreed
	for f := range (families & s.families).All() {
		why = s.refuses(f, attrs)
		if why == drop.None {
			break
		}
	}
	return why
}
