package igmp

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/timers"
)

// This file holds the queries by which the querier finds out whether the last member has left (RFC 3376 section 6.6.3).

// sourcesPerQuery fit the smallest MTU of either family.
const sourcesPerQuery = 64

// lastMemberEnd returns when the Last Member Query Time would end if it began now.
func (r *Router) lastMemberEnd() time.Time {
	return r.now.Add(defaultRobustness * r.config.LastMemberInterval)
}

func runsPast(t *timers.Timer, end time.Time) bool { return t.IsRunning() && t.At().After(end) }

// lower reports whether the timer ran for longer.
func (r *Router) lower(t *timers.Timer, end time.Time) bool {
	if !runsPast(t, end) {
		return false
	}
	r.timers.Set(t, end)
	return true
}

// queryGroup is the action "Send Q(G)". A Leave that is repeated meanwhile merges with the queries under way.
func (r *Router) queryGroup(g *group) {
	if g.link.other != nil {
		return
	}
	isNews := r.lower(&g.timer, r.lastMemberEnd())
	if isNews {
		g.owesQuery = true
		r.sendGroupQuery(g)
		r.repeatLater(g)
	}
}

// querySources is the action "Send Q(G,X)", for which V2 has no message.
func (r *Router) querySources(g *group, addresses []netip.Addr) {
	if g.link.other != nil || r.version(g.link) != V3 {
		return
	}
	var doubted []*source
	for _, address := range addresses {
		s := g.sources[address]
		if s == nil {
			continue
		}
		isNews := r.lower(&s.timer, r.lastMemberEnd())
		if isNews {
			s.owesQuery = true
			doubted = append(doubted, s)
		}
	}
	if len(doubted) > 0 {
		r.sendSourceQueries(g, doubted)
		r.repeatLater(g)
	}
}

func (r *Router) repeatLater(g *group) {
	if g.repeat == nil {
		g.repeat = &timers.Timer{Fire: func() { r.repeatQueries(g) }}
		r.timers.Set(g.repeat, r.now.Add(r.config.LastMemberInterval))
	}
}

// repeatQueries sends the second and last query. It does so even if another router has become the querier meanwhile,
// since our timers are already lowered.
func (r *Router) repeatQueries(g *group) {
	g.repeat = nil
	if g.owesQuery {
		g.owesQuery = false
		r.sendGroupQuery(g)
	}
	var doubted []*source
	for _, s := range g.sources {
		if s.owesQuery {
			s.owesQuery = false
			doubted = append(doubted, s)
		}
	}
	if r.version(g.link) == V3 {
		r.sendSourceQueries(g, doubted)
	}
}

func (r *Router) sendGroupQuery(g *group) {
	isAnswered := runsPast(&g.timer, r.lastMemberEnd())
	r.sendQuery(g.link, Query{Group: g.address, MaxResponse: r.config.LastMemberInterval, Suppress: isAnswered})
}

// sendSourceQueries sets the S flag for the sources that a host has spoken up for, so that other routers keep them.
func (r *Router) sendSourceQueries(g *group, sources []*source) {
	var answered, unanswered []netip.Addr
	for _, s := range sources {
		if runsPast(&s.timer, r.lastMemberEnd()) {
			answered = append(answered, s.address)
		} else {
			unanswered = append(unanswered, s.address)
		}
	}

	send := func(addresses []netip.Addr, suppress bool) {
		slices.SortFunc(addresses, netip.Addr.Compare)
		for part := range slices.Chunk(addresses, sourcesPerQuery) {
			r.sendQuery(g.link, Query{Group: g.address, MaxResponse: r.config.LastMemberInterval, Suppress: suppress, Sources: part})
		}
	}
	send(answered, true)
	send(unanswered, false)
}
