package bgp

import (
	"context"
	"slices"
	"time"

	"sagw/internal/nudge"
)

const (
	// constraintWait bounds the wait for the peer's targets (RFC 4684 section 6), and then for the routes that have them.
	constraintWait = 60 * time.Second
	// fetchPause is how long no route must come before we take it that our peers have answered a new membership. BGP has
	// no message that says so.
	fetchPause = 2 * time.Second
)

// awaitDemands holds back End-of-RIB until we know what the peer wants, and have fetched that from our other peers. A
// peer that kept routes through a restart would otherwise drop those that are still on their way.
func (s *session) awaitDemands(ctx context.Context) {
	r, e := s.rib, s.out
	if e.constraint != nil {
		select {
		case <-ctx.Done():
			return
		case <-e.constraint.listed:
		case <-time.After(constraintWait):
		}
	}
	r.locked(func() { r.noteTold(e) })

	deadline := time.Now().Add(constraintWait)
	fetched := -1
	for {
		var isFetching bool
		r.locked(func() {
			before := fetched
			fetched = r.routesFetchedFor(e.source)
			isFetching = e.awaitsRoutes && fetched > before && time.Now().Before(deadline)
			e.awaitsDemands = isFetching
		})
		if !isFetching {
			e.signal()
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(fetchPause):
		}
	}
}

// noteTold records that a peer has said all that it wants.
func (r *rib) noteTold(e *exporter) {
	e.source.demands.told = true
	if e.constraint != nil {
		e.constraint.complete = true
	}
	for _, other := range r.sessions {
		if other.takesDemandsOf(e.source) {
			other.signal()
		}
	}
}

// routesFetchedFor counts the routes of the peers that are asked on a peer's behalf.
func (r *rib) routesFetchedFor(wanter *source) (routes int) {
	for _, e := range r.sessions {
		if e.takesDemandsOf(wanter) {
			routes += e.source.total
			for _, stale := range e.source.stale {
				routes -= stale
			}
		}
	}
	return routes
}

func (s *session) constraintComplete() { nudge.Send(s.out.constraint.listed) }

// awaitsWanters reports whether our list of memberships is not yet whole after a start. The peer answers the end of that
// list with the end of its routes, which we in turn pass on as the end of ours.
func (r *rib) awaitsWanters(e *exporter) bool {
	if !e.holdEndOfRIB || e.constraint.requests.waitIsOver {
		return false
	}
	return slices.ContainsFunc(r.peers, func(wanter *source) bool { return !wanter.demands.told && e.takesDemandsOf(wanter) })
}

// stopAwaitingWanters keeps a peer that is down from holding up the others.
func (s *session) stopAwaitingWanters() {
	s.rib.locked(func() { s.out.constraint.requests.waitIsOver = true })
	s.out.signal()
}
