package pim

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/mcast"
	"sagw/internal/timers"
)

// A groupState is what routers on one link have asked for in one group.
type groupState struct {
	joins  map[netip.Addr]*state // (S,G), and (*,G) under the invalid address
	prunes map[netip.Addr]*state // (S,G,rpt)
}

// A state is one machine of sections 4.5.1 to 4.5.3 that is not in NoInfo.
type state struct {
	mcast.Tree
	rp      netip.Addr // of a (*,G) Join
	expires time.Time
	pending time.Time // when Prune-Pending ends; zero in any other state
	timer   timers.Timer
}

func (g *groupState) all() []*state {
	return slices.AppendSeq(slices.Collect(maps.Values(g.joins)), maps.Values(g.prunes))
}

func isRPT(tree mcast.Tree) bool { return tree.Kind == mcast.SourceOnSharedTree }

func (l *link) state(tree mcast.Tree) *state {
	g := l.groups[tree.Group]
	switch {
	case g == nil:
		return nil
	case isRPT(tree):
		return g.prunes[tree.Source]
	default:
		return g.joins[tree.Source]
	}
}

func (r *Router) addState(l *link, tree mcast.Tree) (*state, error) {
	if r.states >= r.config.MaxStates {
		return nil, ErrLimit
	}
	g := l.groups[tree.Group]
	if g == nil {
		g = &groupState{}
		l.groups[tree.Group] = g
	}
	states := &g.joins
	if isRPT(tree) {
		states = &g.prunes
	}
	if *states == nil {
		*states = map[netip.Addr]*state{}
	}
	s := &state{Tree: tree}
	s.timer.Fire = func() { r.stateTimerFired(l, s) }
	(*states)[tree.Source] = s
	r.states++
	r.hooks.Changed(tree.SG)
	return s, nil
}

func (r *Router) removeState(l *link, s *state) {
	g := l.groups[s.Group]
	if isRPT(s.Tree) {
		delete(g.prunes, s.Source)
	} else {
		delete(g.joins, s.Source)
	}
	if len(g.joins)+len(g.prunes) == 0 {
		delete(l.groups, s.Group)
	}
	r.states--
	r.timers.Stop(&s.timer)
	r.hooks.Changed(s.SG)
}

// hold restarts the Expiry Timer, which a message never shortens.
func (r *Router) hold(s *state, holdTime time.Duration) {
	if expires := r.expiry(holdTime); expires.After(s.expires) {
		s.expires = expires
	}
	if !s.pending.IsZero() && s.pending.Before(s.expires) {
		r.timers.Set(&s.timer, s.pending)
	} else {
		r.timers.Set(&s.timer, s.expires)
	}
}

func (r *Router) stateTimerFired(l *link, s *state) {
	switch {
	case !s.expires.After(r.now):
		r.removeState(l, s)
	case isRPT(s.Tree): // Prune-Pending becomes Prune
		s.pending = time.Time{}
		r.hold(s, 0)
		r.hooks.Changed(s.SG)
	default: // nobody overrode the Prune, so it is echoed in case one of them missed it
		r.removeState(l, s)
		echo := Source{Address: cmp.Or(s.Source, s.rp), Wildcard: s.IsShared(), RPT: s.IsShared()}
		r.send(l, &JoinPrune{Upstream: l.Address, HoldTime: r.joinHoldTime(), Groups: []GroupSet{{Group: s.Group, Prunes: []Source{echo}}}})
	}
}

// receiveJoinPrune returns the first error, and applies the rest of the message all the same.
func (r *Router) receiveJoinPrune(l *link, m *JoinPrune) (err error) {
	// A (*,G) Join ends the group's (S,G,rpt) prunes, except those that the same message repeats (section 4.5.3).
	unconfirmed := map[Flow]struct{}{}
	for _, set := range m.Groups {
		isRouted := set.Group.IsMulticast() && !set.Group.IsLinkLocalMulticast()
		if isRouted {
			err = cmp.Or(err, r.receiveGroupSet(l, set, m.HoldTime, unconfirmed))
		}
	}
	for f := range unconfirmed {
		s := l.state(f.OnSharedTree())
		if s != nil {
			r.removeState(l, s)
		}
	}
	return err
}

func (r *Router) receiveGroupSet(l *link, set GroupSet, holdTime time.Duration, unconfirmed map[Flow]struct{}) (err error) {
	if r.hooks.IsSSM(set.Group) { // such a group has no shared tree, section 4.8.1
		onSharedTree := func(s Source) bool { return s.RPT }
		set.Joins = slices.DeleteFunc(slices.Clone(set.Joins), onSharedTree)
		set.Prunes = slices.DeleteFunc(slices.Clone(set.Prunes), onSharedTree)
	}
	for _, source := range set.Joins {
		joinErr := r.join(l, set.Group, source, holdTime)
		err = cmp.Or(err, joinErr)
		if source.Wildcard && joinErr == nil {
			for pruned := range l.groups[set.Group].prunes {
				unconfirmed[Flow{Source: pruned, Group: set.Group}] = struct{}{}
			}
		}
	}
	for _, source := range set.Prunes {
		if source.RPT && !source.Wildcard {
			delete(unconfirmed, Flow{Source: source.Address, Group: set.Group})
		}
		err = cmp.Or(err, r.prune(l, set.Group, source, holdTime))
	}
	return err
}

func (s Source) tree(group netip.Addr) mcast.Tree {
	f := Flow{Source: s.Address, Group: group}
	switch {
	case s.Wildcard:
		return mcast.SharedTreeOf(group)
	case s.RPT:
		return f.OnSharedTree()
	}
	return f.Tree()
}

func (r *Router) join(l *link, group netip.Addr, source Source, holdTime time.Duration) (err error) {
	rp, isKnown := r.hooks.RP(group)
	namesOtherRP := source.Wildcard && isKnown && rp != source.Address
	if namesOtherRP {
		return ErrWrongRP // section 4.5.1
	}
	tree := source.tree(group)
	s := l.state(tree)
	if isRPT(tree) {
		if s != nil {
			r.removeState(l, s)
		}
		return nil
	}
	if s == nil {
		s, err = r.addState(l, tree)
		if err != nil {
			return err
		}
	}
	s.rp, s.pending = source.Address, time.Time{}
	r.hold(s, holdTime)
	if l.assert(tree.SG).isLost() {
		r.endAssert(l, tree.SG) // the joining router does not know the winner, section 4.6.1
	}
	return nil
}

func (r *Router) prune(l *link, group netip.Addr, source Source, holdTime time.Duration) (err error) {
	tree := source.tree(group)
	s, wait := l.state(tree), l.overrideInterval()
	switch {
	case isRPT(tree) && s == nil:
		s, err = r.addState(l, tree)
		if err != nil {
			return err
		}
		if wait > 0 {
			s.pending = r.now.Add(wait)
		}
		r.hold(s, holdTime)
	case isRPT(tree):
		r.hold(s, holdTime)
	case s == nil || !s.pending.IsZero():
	case wait == 0:
		r.removeState(l, s)
	default:
		s.pending = r.now.Add(wait)
		r.hold(s, 0)
	}
	return nil
}

// Downstream returns the interfaces with a Join for exactly this flow, and those with a (*,G) Join from which the
// source is not pruned. With an invalid source, joined lists the (*,G) Joins.
func (r *Router) Downstream(f Flow) (joined, inherited []string) {
	for _, l := range r.links {
		if l.state(mcast.TreeOf(f)) != nil {
			joined = append(joined, l.Interface)
		} else if l.inherits(f) {
			inherited = append(inherited, l.Interface)
		}
	}
	return joined, inherited
}

// inherits reports whether a link has a (*,G) Join from which a source is not pruned.
func (l *link) inherits(f Flow) bool {
	prune := l.state(f.OnSharedTree())
	isPruned := prune != nil && prune.pending.IsZero()
	return !isPruned && l.state(mcast.SharedTreeOf(f.Group)) != nil
}

// Joined yields each flow with a Join, once for every interface. (*,G) has an invalid source. If group is valid, only
// its flows are yielded.
func (r *Router) Joined(group netip.Addr) iter.Seq[Flow] {
	return func(yield func(Flow) bool) {
		for _, l := range r.links {
			goOn := l.yieldJoined(group, yield)
			if !goOn {
				return
			}
		}
	}
}

func (l *link) yieldJoined(only netip.Addr, yield func(Flow) bool) (goOn bool) {
	if only.IsValid() {
		g := l.groups[only]
		return g == nil || g.yieldJoined(yield)
	}
	for _, g := range l.groups {
		if !g.yieldJoined(yield) {
			return false
		}
	}
	return true
}

func (g *groupState) yieldJoined(yield func(Flow) bool) (goOn bool) {
	for _, s := range g.joins {
		if !yield(s.SG) {
			return false
		}
	}
	return true
}
