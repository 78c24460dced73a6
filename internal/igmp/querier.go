package igmp

import (
	"cmp"
	"net/netip"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
)

// An otherQuerier is the router that won the election. We follow its timers (RFC 3376 sections 4.1.6 and 4.1.7).
type otherQuerier struct {
	address    netip.Addr
	version    Version
	robustness uint8
	interval   time.Duration
	// responseTime is the longest that it gives hosts to answer a General Query; zero until it has sent one.
	responseTime time.Duration
}

// version returns that of our queries on a link.
func (r *Router) version(l *link) Version {
	switch {
	case l.hasOldDR():
		return V2
	case l.Address.Is4():
		return r.config.IGMPVersion
	}
	return r.config.MLDVersion
}

// membershipInterval is how long a report counts (RFC 3376 section 8.4).
func (r *Router) membershipInterval(l *link) time.Duration {
	if l.other == nil {
		return defaultRobustness*r.config.QueryInterval + r.config.ResponseTime
	}
	// If the querier dies, the RFC's time ends before the hosts have answered our first query. This one lasts until then.
	return r.patienceWith(l.other) + max(l.other.responseTime, r.config.ResponseTime)
}

// patienceWith returns the Other Querier Present Interval (RFC 3376 section 8.5).
func (r *Router) patienceWith(other *otherQuerier) time.Duration {
	return time.Duration(other.robustness)*other.interval + r.config.ResponseTime/2
}

// sendGeneralQuery makes us the querier, if another router was and has fallen silent.
func (r *Router) sendGeneralQuery(l *link) {
	l.other = nil
	r.sendQuery(l, Query{MaxResponse: r.config.ResponseTime})

	pause := r.config.QueryInterval
	l.startupQueries = max(0, l.startupQueries-1)
	if l.startupQueries > 0 {
		pause /= 4 // RFC 3376 section 8.6
	}
	r.timers.Set(&l.nextQuery, r.now.Add(pause))
}

func (r *Router) sendQuery(l *link, q Query) {
	q.Version = r.version(l)
	if q.Version == V3 {
		q.Robustness, q.Interval = defaultRobustness, r.config.QueryInterval
	} else {
		q.Suppress, l.oldQueryAt = false, r.now
	}
	r.hooks.Send(Packet{Interface: l.Interface, Source: l.Address, Message: &q})
}

func (r *Router) receiveQuery(l *link, from netip.Addr, q *Query) {
	isGeneral := !q.Group.IsValid()
	if q.Version != V3 {
		l.oldQueryAt = r.now
	}
	if isGeneral && !from.IsUnspecified() {
		r.keepingVersionKnown(l, func() { l.noteVersion(from, q.Version) })
	}
	if isGeneral && q.Version != r.version(l) {
		r.hooks.Dropped(from, mcast.SG{}, drop.QuerierVersion) // only a warning, RFC 3376 section 7.3.1
	}

	// A snooping switch that has no address queries from 0.0.0.0, and is no router.
	winsElection := !from.IsUnspecified() && isLower(from, l.Address)
	if winsElection {
		r.followQuerier(l, from, q)
	}

	g := l.groups[q.Group]
	if g != nil && !q.Suppress {
		r.lowerTimers(g, q)
	}
}

// isLower compares the addresses of two routers. In IPv6 only the interface IDs count (RFC 3810 section 7.6.2).
func isLower(a, b netip.Addr) bool {
	x, y := a.As16(), b.As16()
	return string(x[8:]) < string(y[8:])
}

// followQuerier applies RFC 3376 section 6.6.2.
func (r *Router) followQuerier(l *link, from netip.Addr, q *Query) {
	if l.other == nil || l.other.address != from {
		l.other = &otherQuerier{address: from, version: q.Version}
	}
	other := l.other
	other.robustness = cmp.Or(q.Robustness, defaultRobustness)
	other.interval = cmp.Or(q.Interval, r.config.QueryInterval)
	if !q.Group.IsValid() {
		other.version, other.responseTime = q.Version, q.MaxResponse
	}

	l.startupQueries = 0
	r.timers.Set(&l.nextQuery, r.now.Add(r.patienceWith(other)))
}

// lowerTimers follows another router's query for a group or its sources (RFC 3376 section 6.6.1). The time is taken
// from the query, since that is what the hosts go by.
func (r *Router) lowerTimers(g *group, q *Query) {
	count := cmp.Or(q.Robustness, defaultRobustness)
	end := r.now.Add(time.Duration(count) * cmp.Or(q.MaxResponse, r.config.LastMemberInterval))
	if len(q.Sources) == 0 {
		r.lower(&g.timer, end)
	}
	for _, address := range q.Sources {
		s := g.sources[address]
		if s != nil {
			r.lower(&s.timer, end)
		}
	}
}
