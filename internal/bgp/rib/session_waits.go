package rib

import (
	"context"
	"time"
)

const (
	// constraintWait bounds the wait for the peer's targets (RFC 4684 section 6), and then for the routes that have them.
	constraintWait = 60 * time.Second
	// fetchPause is how long no route must come before we take it that our peers have answered a new membership. BGP has
	// no message that says so.
	fetchPause = 2 * time.Second
)

// A membershipWait holds back End-of-RIB. Until the peer has said which targets it wants, and we have their routes, its
// table is not whole (RFC 4684 section 6).
type membershipWait struct {
	listEnded         chan struct{} // receives at the peer's End-of-RIB for RT Constraint
	hasListed         bool          // that has come, or will be waited for no longer
	awaitsMemberships bool
	awaitsRoutes      bool // it wants something that we have had to ask for
}

// AwaitMemberships returns, and lets End-of-RIB go, when we know what the peer wants and have fetched that from our other
// peers. A peer that kept routes through a restart would otherwise drop those that are still on their way.
func (s *Session) AwaitMemberships(ctx context.Context) {
	t := s.table
	if s.constraint != nil {
		select {
		case <-ctx.Done():
			return
		case <-s.listEnded:
		case <-time.After(constraintWait):
		}
	}
	t.locked(func() {
		s.hasListed = true
		t.memberships.NoteListed(&s.source.demands)
	})

	deadline := time.Now().Add(constraintWait)
	fetched := -1
	for {
		var isFetching bool
		t.locked(func() {
			before := fetched
			fetched = t.routesFetchedFor(s.source)
			isFetching = s.awaitsRoutes && fetched > before && time.Now().Before(deadline)
			s.awaitsMemberships = isFetching
		})
		if !isFetching {
			s.signal()
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(fetchPause):
		}
	}
}

// routesFetchedFor counts the routes of the peers that are asked on a peer's behalf.
func (t *Table) routesFetchedFor(peer *Source) (routes int) {
	for _, s := range t.sessions {
		if s.constraint != nil && s.constraint.AsksOnBehalfOf(&peer.demands) {
			routes += s.source.total - s.source.staleCount()
		}
	}
	return routes
}

// StopAwaitingOthers ends our list of memberships without those of the peers that are still down.
func (s *Session) StopAwaitingOthers() {
	if s.constraint != nil {
		s.table.locked(s.constraint.StopAwaitingOthers)
	}
}
