package bgp

import (
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/rpec"
)

// maxListedMemberships is the most that are worth reading out to an operator.
const maxListedMemberships = 16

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
// the table, so one answer serves all such routes.
func (s *Speaker) Reach(families wire.Families, attrs *wire.Attrs) (reach Reach) {
	s.rib.locked(func() {
		reach.Undecided = s.rib.absentPeersWithRoutes()
		for _, e := range s.rib.sessions {
			if e.inScope(attrs.Scope()) {
				reach.add(e, e.refusesAll(families, attrs))
			}
		}
	})

	for i := range reach.Refusals {
		refusal := &reach.Refusals[i]
		config, _ := s.PeerConfig(refusal.Peer)
		refusal.ByOurChoice = config.Families&families == 0
	}
	slices.SortFunc(reach.Refusals, func(a, b Refusal) int { return a.Peer.Compare(b.Peer) })
	return reach
}

// absentPeersWithRoutes counts the peers that have no session, and whose routes are kept through their restart.
func (r *rib) absentPeersWithRoutes() (count int) {
	for _, peer := range r.peers {
		if peer.total > 0 {
			count++
		}
	}
	for _, e := range r.sessions {
		if e.source.total > 0 {
			count--
		}
	}
	return max(count, 0)
}

func (r *Reach) add(e *exporter, why drop.Reason) {
	isStillAsking := why == drop.NotRequested && !e.constraint.complete
	switch {
	case why == drop.None:
		r.Takers++
	case isStillAsking:
		r.Undecided++
	default:
		r.Refusals = append(r.Refusals, Refusal{Delivery: Delivery{e.address, why}})
	}
}

// refusesAll gives the reason of a family that was agreed, if there is one.
func (e *exporter) refusesAll(families wire.Families, attrs *wire.Attrs) drop.Reason {
	why := drop.FamilyNotAgreed
	for f := range (families & e.families).All() {
		why = e.refuses(f, attrs)
		if why == drop.None {
			break
		}
	}
	return why
}

// HasPeers reports whether any peer is configured.
func (s *Speaker) HasPeers() bool { return len(s.peerList()) > 0 }

// IsReflector reports whether it passes routes on: any peer is a route reflector client, or in another member AS.
func (s *Speaker) IsReflector() (is bool) {
	s.rib.locked(func() { is = s.rib.passesRoutes() })
	return is
}

// TargetsAskedBy returns the route targets that a peer's RT Constraint names. It reports false if they are too many to
// list, or the peer has no such session.
func (s *Speaker) TargetsAskedBy(peer netip.Addr) (targets []rpec.Community, listed bool) {
	s.rib.locked(func() {
		i := slices.IndexFunc(s.rib.sessions, func(e *exporter) bool { return e.address == peer })
		if i < 0 {
			return
		}
		c := s.rib.sessions[i].constraint
		listed = c != nil && len(c.received) <= maxListedMemberships
		if listed {
			targets = c.wholeTargets()
		}
	})
	slices.SortFunc(targets, func(a, b rpec.Community) int { return strings.Compare(a.String(), b.String()) })
	return slices.Compact(targets), listed
}

func (c *constraint) wholeTargets() (targets []rpec.Community) {
	for m := range c.received {
		if m[0] == wire.MembershipBits {
			targets, _ = rpec.Decode(targets, m[len(m)-rpec.Size:], false) // of the right size
		}
	}
	return targets
}
