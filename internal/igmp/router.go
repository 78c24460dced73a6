package igmp

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/slab"
	"sagw/internal/timers"
)

const defaultRobustness = 2 // RFC 3376 section 8.1

// Config is a Router's policy.
type Config struct {
	IGMPVersion, MLDVersion Version // of our queries: V2 or V3
	QueryInterval           time.Duration
	ResponseTime            time.Duration
	LastMemberInterval      time.Duration
	// MaxMemberships bounds the groups in EXCLUDE mode and the listed sources, on all links together.
	MaxMemberships int
}

// Hooks connect a Router to its owner. All must be set. They may call the Router's methods that only read.
type Hooks struct {
	Send  func(Packet)
	IsSSM func(group netip.Addr) bool
	// Changed is told when a link's interest in a tree has changed.
	Changed func(mcast.Tree)
	// Dropped is told of each part of a message that is refused. The flow may lack its source, or its group too.
	Dropped func(from netip.Addr, sg mcast.SG, why drop.Reason)
}

// A Link is one address family on one interface.
type Link struct {
	Interface string
	Address   netip.Addr // for IPv6, the link-local one
}

func (l Link) serves(iface string, family netip.Addr) bool {
	return l.Interface == iface && l.Address.Is4() == family.Is4()
}

type link struct {
	Link
	since  time.Time // of the first query
	groups map[netip.Addr]*group

	other          *otherQuerier // nil while we are the querier
	nextQuery      timers.Timer  // ours; while another router queries, it is the Other Querier Present timer
	startupQueries int           // that are still to be sent

	dr         netip.Addr
	oldRouters []netip.Addr // that speak a version before V3
	oldQueryAt time.Time    // when such a query may last have been on the link
}

// A Router keeps the memberships of a set of links. It has no sockets, goroutines or clock, and is not safe for
// concurrent use.
type Router struct {
	config Config
	hooks  Hooks
	now    time.Time
	links  []*link
	timers timers.Queue

	groups      slab.Slab[*group] // of all links, so that they can be walked in batches
	memberships int
}

// NewRouter returns a router without links. It needs a config before its first link.
func NewRouter(hooks Hooks) *Router { return &Router{hooks: hooks} }

// Reconfigure applies a new policy, or new SSM ranges, to what is held. The querier then asks at once: that restarts
// the timers with the new intervals, and brings back what the old policy refused.
func (r *Router) Reconfigure(now time.Time, config Config) {
	r.now, r.config = now, config
	for _, l := range r.links {
		for _, g := range l.groups {
			if g.excludes && r.hooks.IsSSM(g.address) {
				r.endExcludeMode(g)
			}
		}
		if l.other == nil {
			r.askAgain(l)
		}
	}
}

// askAgain keeps the members until they have answered, since the old intervals may be shorter than the new response time.
func (r *Router) askAgain(l *link) {
	r.timers.Set(&l.nextQuery, r.now)

	answered := r.now.Add(r.AnswerTime())
	prolong := func(t *timers.Timer) {
		isLeaving := !runsPast(t, r.lastMemberEnd())
		if !isLeaving && t.At().Before(answered) {
			r.timers.Set(t, answered)
		}
	}
	for _, g := range l.groups {
		prolong(&g.timer)
		for _, s := range g.sources {
			prolong(&s.timer)
		}
	}
}

// SetLinks makes these the links. One that changes its address keeps its members, and holds a new election.
func (r *Router) SetLinks(now time.Time, links []Link) {
	r.now = now
	for _, l := range slices.Clone(r.links) {
		stays := slices.ContainsFunc(links, func(wanted Link) bool { return l.serves(wanted.Interface, wanted.Address) })
		if !stays {
			r.removeLink(l)
		}
	}
	for _, wanted := range links {
		l := r.link(wanted.Interface, wanted.Address)
		if l == nil {
			l = r.addLink(wanted.Interface)
		}
		if l.Address != wanted.Address {
			l.Address = wanted.Address
			l.startupQueries = defaultRobustness
			r.sendGeneralQuery(l)
		}
	}
}

func (r *Router) addLink(iface string) *link {
	l := &link{Link: Link{Interface: iface}, since: r.now, oldQueryAt: r.now, groups: map[netip.Addr]*group{}}
	l.nextQuery.Fire = func() { r.sendGeneralQuery(l) }
	r.links = append(r.links, l)
	return l
}

func (r *Router) removeLink(l *link) {
	r.links = slices.DeleteFunc(r.links, func(other *link) bool { return other == l })
	r.timers.Stop(&l.nextQuery)
	for _, g := range l.groups {
		for _, s := range g.sources {
			r.removeSource(g, s)
		}
		r.setExcludes(g, false)
		r.removeIfEmpty(g)
	}
}

// link returns the link on an interface in the family of an address.
func (r *Router) link(iface string, family netip.Addr) *link {
	for _, l := range r.links {
		if l.serves(iface, family) {
			return l
		}
	}
	return nil
}

// Receive takes a packet that Parse has accepted.
func (r *Router) Receive(now time.Time, p Packet) {
	r.now = now
	l := r.link(p.Interface, p.Source)
	if l == nil || p.Source == l.Address {
		return
	}

	// Older messages are taken as the records that mean the same (RFC 3376 section 7.3.2).
	switch m := p.Message.(type) {
	case *Query:
		r.receiveQuery(l, p.Source, m)
	case *OldReport:
		r.noteOldReport(l, p.Source)
		r.receiveRecord(l, p.Source, m.Version, Record{Type: IsExclude, Group: m.Group})
	case *Leave:
		r.receiveRecord(l, p.Source, V2, Record{Type: ToInclude, Group: m.Group})
	case *Report:
		for _, record := range m.Records {
			r.receiveRecord(l, p.Source, V3, record)
		}
	}
}

// Deadline returns when Advance should next be called. It may lie in the past.
func (r *Router) Deadline() (deadline time.Time, ok bool) { return r.timers.Deadline() }

// Advance fires one batch of the timers that are due.
func (r *Router) Advance(now time.Time) {
	r.now = now
	r.timers.Advance(now)
}
