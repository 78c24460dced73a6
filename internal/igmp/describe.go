package igmp

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/mcast"
	"sagw/internal/slab"
)

const (
	walkBatch = 512
	// answerMargin is the time that the last answer to a query may take to arrive.
	answerMargin = time.Second
)

// Interest returns the interfaces whose hosts have asked for exactly this tree and, of a source tree, those whose hosts
// want every source of its group and do not exclude this one.
func (r *Router) Interest(tree mcast.Tree) (named, anySource []string) {
	for _, l := range r.links {
		g := l.groups[tree.Group]
		if g == nil {
			continue
		}
		s := g.sources[tree.Source]
		switch {
		case s != nil && s.isNamed, g.excludes && tree.IsShared():
			named = append(named, l.Interface)
		case g.excludes && (s == nil || !s.isExcluded()):
			anySource = append(anySource, l.Interface)
		}
	}
	return named, anySource
}

// Wanted yields what a link's hosts ask for: the source trees that they name, and the shared tree of each group of
// which they want every source. If only is valid, it keeps to that group.
func (r *Router) Wanted(on Link, only netip.Addr) iter.Seq[mcast.Tree] {
	return func(yield func(mcast.Tree) bool) {
		l := r.link(on.Interface, on.Address)
		switch {
		case l == nil:
		case !only.IsValid():
			for _, g := range l.groups {
				if !g.yieldWanted(yield) {
					return
				}
			}
		case l.groups[only] != nil:
			l.groups[only].yieldWanted(yield)
		}
	}
}

func (g *group) treeOf(s *source) mcast.Tree {
	return mcast.SG{Source: s.address, Group: g.address}.Tree()
}

func (g *group) yieldWanted(yield func(mcast.Tree) bool) (goOn bool) {
	if g.excludes && !yield(mcast.SharedTreeOf(g.address)) {
		return false
	}
	for _, s := range g.sources {
		if s.isNamed && !yield(g.treeOf(s)) {
			return false
		}
	}
	return true
}

// HasHeardAll reports whether the hosts on every link have had the time to answer its first query.
func (r *Router) HasHeardAll(now time.Time) bool {
	isNew := func(l *link) bool { return now.Sub(l.since) < r.AnswerTime() }
	return !slices.ContainsFunc(r.links, isNew)
}

// AnswerTime returns how long it takes until every host has answered a General Query of ours.
func (r *Router) AnswerTime() time.Duration { return r.config.ResponseTime + answerMargin }

// Memberships returns the number that Config.MaxMemberships bounds.
func (r *Router) Memberships() int { return r.memberships }

// A LinkState is a link and its querier.
type LinkState struct {
	Link
	Querier netip.Addr // our own address, if we are it
	Version Version    // of the querier
	Groups  int
}

// Links returns the links, in the order of their interfaces, IPv4 first.
func (r *Router) Links() (links []LinkState) {
	for _, l := range r.links {
		links = append(links, r.describeLink(l))
	}
	slices.SortFunc(links, func(a, b LinkState) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.Address.Compare(b.Address))
	})
	return links
}

func (r *Router) describeLink(l *link) LinkState {
	state := LinkState{Link: l.Link, Querier: l.Address, Version: r.version(l), Groups: len(l.groups)}
	if l.other != nil {
		state.Querier, state.Version = l.other.address, l.other.version
	}
	return state
}

// A Membership is what the hosts on one link want of one group.
type Membership struct {
	Link      LinkState
	Group     netip.Addr
	AnySource bool         // EXCLUDE mode
	Named     []netip.Addr // the sources that a host has asked for
	Excluded  []netip.Addr
	Version   Version // of the oldest host
	Reporter  netip.Addr
	Expires   time.Time // when nothing is left, unless a host reports again
}

// Wants reports whether a host wants the packets of a source.
func (m *Membership) Wants(source netip.Addr) bool {
	if m.AnySource {
		return !slices.Contains(m.Excluded, source)
	}
	return slices.Contains(m.Named, source)
}

// MembershipsOf returns the memberships of one group, in the order of their interfaces.
func (r *Router) MembershipsOf(now time.Time, group netip.Addr) (all []Membership) {
	for _, l := range r.links {
		g := l.groups[group]
		if g != nil {
			all = append(all, r.describe(now, g))
		}
	}
	slices.SortFunc(all, func(a, b Membership) int { return cmp.Compare(a.Link.Interface, b.Link.Interface) })
	return all
}

// Walk describes one batch of memberships. Start with cursor 0, and call it with the cursor it returns until that is 0
// again.
func (r *Router) Walk(now time.Time, cursor uint32, visit func(Membership)) uint32 {
	first := cmp.Or(slab.ID(cursor), 1)
	return uint32(r.groups.Step(first, walkBatch, func(id slab.ID) { visit(r.describe(now, *r.groups.At(id))) }))
}

func (r *Router) describe(now time.Time, g *group) Membership {
	m := Membership{
		Link: r.describeLink(g.link), Group: g.address, AnySource: g.excludes, Version: g.compatibility(now), Reporter: g.reporter,
	}
	if g.excludes {
		m.Expires = g.timer.At()
	}
	for _, s := range g.sources {
		if s.isExcluded() {
			m.Excluded = append(m.Excluded, s.address)
		} else if s.isNamed {
			m.Named = append(m.Named, s.address)
		}
		if runsPast(&s.timer, m.Expires) {
			m.Expires = s.timer.At()
		}
	}
	slices.SortFunc(m.Named, netip.Addr.Compare)
	slices.SortFunc(m.Excluded, netip.Addr.Compare)
	return m
}
