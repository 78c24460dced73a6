package igmp

import (
	"net/netip"
	"time"

	"sagw/internal/mcast"
	"sagw/internal/slab"
	"sagw/internal/timers"
)

// maxSources bounds the list of one group on one link, and with it the work that one record can cause.
const maxSources = 1024

// A group is the record of RFC 3376 section 6.2. It exists while it is in EXCLUDE mode or has a source.
type group struct {
	link     *link
	address  netip.Addr
	id       slab.ID
	excludes bool         // the filter mode
	timer    timers.Timer // runs in EXCLUDE mode
	sources  map[netip.Addr]*source

	v1HostUntil, v2HostUntil time.Time
	reporter                 netip.Addr // the last host that asked for something

	owesQuery bool          // its Group-Specific Query is still to be repeated
	repeat    *timers.Timer // nil unless a query for it or its sources is
}

// A source is wanted while its timer runs. Without that it is excluded, which it can be only in EXCLUDE mode.
type source struct {
	address   netip.Addr
	timer     timers.Timer
	owesQuery bool

	// isNamed says that a host asked for this very source, so it is joined whether or not it is known to be active.
	isNamed bool
	// isLeftOver marks a named source that the RFC's tables would have deleted, since EXCLUDE mode covers it. Here that
	// would end its join whenever another host answers a query. It is kept until its timer ends, and then deleted.
	isLeftOver bool
}

func (s *source) isExcluded() bool { return !s.timer.IsRunning() }

// compatibility returns the version of the group's oldest host (RFC 3376 section 7.3.2).
func (g *group) compatibility(now time.Time) Version {
	switch {
	case g.v1HostUntil.After(now):
		return V1
	case g.v2HostUntil.After(now):
		return V2
	}
	return V3
}

// addGroup returns a group in the state INCLUDE({}). The caller ends with removeIfEmpty.
func (r *Router) addGroup(l *link, address netip.Addr) *group {
	g := &group{link: l, address: address}
	g.timer.Fire = func() { r.endExcludeMode(g) }

	id, slot := r.groups.New()
	g.id, *slot = id, g
	l.groups[address] = g
	return g
}

func (r *Router) removeIfEmpty(g *group) {
	if g.excludes || len(g.sources) > 0 {
		return
	}
	if g.repeat != nil {
		r.timers.Stop(g.repeat)
	}
	r.groups.Free(g.id)
	delete(g.link.groups, g.address)
	if len(g.link.groups) == 0 {
		g.link.groups = map[netip.Addr]*group{} // gives the memory back
	}
}

func (r *Router) setExcludes(g *group, excludes bool) {
	if g.excludes == excludes {
		return
	}
	g.excludes = excludes
	if excludes {
		r.memberships++
	} else {
		r.memberships--
		r.timers.Stop(&g.timer)
	}
	r.hooks.Changed(mcast.SharedTreeOf(g.address))
}

// endExcludeMode applies RFC 3376 section 6.5.
func (r *Router) endExcludeMode(g *group) {
	r.setExcludes(g, false)
	for _, s := range g.sources {
		if s.isExcluded() {
			r.removeSource(g, s)
		} else {
			r.name(g, s)
		}
	}
	r.removeIfEmpty(g)
}

func (r *Router) isFull() bool { return r.memberships >= r.config.MaxMemberships }

// addSource returns a source whose timer does not run.
func (r *Router) addSource(g *group, address netip.Addr) *source {
	s := &source{address: address}
	s.timer.Fire = func() { r.sourceExpired(g, s) }
	if g.sources == nil {
		g.sources = map[netip.Addr]*source{}
	}
	g.sources[address] = s
	r.memberships++
	return s
}

func (r *Router) removeSource(g *group, s *source) {
	r.timers.Stop(&s.timer)
	delete(g.sources, s.address)
	r.memberships--
	r.sourceChanged(g, s)
}

func (r *Router) name(g *group, s *source) {
	s.isLeftOver = false
	if !s.isNamed {
		s.isNamed = true
		r.sourceChanged(g, s)
	}
}

// sourceExpired applies RFC 3376 section 6.3.
func (r *Router) sourceExpired(g *group, s *source) {
	if g.excludes && !s.isLeftOver {
		s.isNamed = false
		r.sourceChanged(g, s)
		return
	}
	r.removeSource(g, s)
	r.removeIfEmpty(g)
}

func (r *Router) sourceChanged(g *group, s *source) {
	r.hooks.Changed(g.treeOf(s))
}
