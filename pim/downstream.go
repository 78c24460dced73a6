package pim

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/timers"
)

// A groupState is what routers on one link have asked for in one group.
type groupState struct {
	joins  map[netip.Addr]*state // (S,G), and (*,G) under the invalid address
	prunes map[netip.Addr]*state // (S,G,rpt)
}

// A state is one machine of sections 4.5.1 to 4.5.3 that is not in NoInfo.
type state struct {
	Flow
	rpt     bool
	rp      netip.Addr // of a (*,G) Join
	expires time.Time
	pending time.Time // when Prune-Pending ends; zero in any other state
	timer   timers.Timer
}

func (g *groupState) all() []*state {
	return slices.AppendSeq(slices.Collect(maps.Values(g.joins)), maps.Values(g.prunes))
}

func (l *link) state(f Flow, rpt bool) *state {
	g := l.groups[f.Group]
	switch {
	case g == nil:
		return nil
	case rpt:
		return g.prunes[f.Source]
	default:
		return g.joins[f.Source]
	}
}

func (r *Router) addState(l *link, f Flow, rpt bool) (*state, error) {
	if r.states >= r.config.MaxStates {
		return nil, ErrLimit
	}
	g := l.groups[f.Group]
	if g == nil {
		g = &groupState{}
		l.groups[f.Group] = g
	}
	states := &g.joins
	if rpt {
		states = &g.prunes
	}
	if *states == nil {
		*states = map[netip.Addr]*state{}
	}
	s := &state{Flow: f, rpt: rpt}
	s.timer.Fire = func() { r.stateTimerFired(l, s) }
	(*states)[f.Source] = s
	r.states++
	r.hooks.Changed(f)
	return s, nil
}

func (r *Router) removeState(l *link, s *state) {
	g := l.groups[s.Group]
	if s.rpt {
		delete(g.prunes, s.Source)
	} else {
		delete(g.joins, s.Source)
	}
	if len(g.joins)+len(g.prunes) == 0 {
		delete(l.groups, s.Group)
	}
	r.states--
	r.timers.Stop(&s.timer)
	r.hooks.Changed(s.Flow)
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
	case s.rpt: // Prune-Pending becomes Prune
		s.pending = time.Time{}
		r.hold(s, 0)
		r.hooks.Changed(s.Flow)
	default: // nobody overrode the Prune, so it is echoed in case one of them missed it
		r.removeState(l, s)
		shared := !s.Source.IsValid()
		echo := Source{Address: cmp.Or(s.Source, s.rp), Wildcard: shared, RPT: shared}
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
		s := l.state(f, true)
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
				unconfirmed[Flow{pruned, set.Group}] = struct{}{}
			}
		}
	}
	for _, source := range set.Prunes {
		if source.RPT && !source.Wildcard {
			delete(unconfirmed, Flow{source.Address, set.Group})
		}
		err = cmp.Or(err, r.prune(l, set.Group, source, holdTime))
	}
	return err
}

func (s Source) flow(group netip.Addr) (f Flow, rpt bool) {
	if s.Wildcard {
		return Flow{Group: group}, false
	}
	return Flow{s.Address, group}, s.RPT
}

func (r *Router) join(l *link, group netip.Addr, source Source, holdTime time.Duration) (err error) {
	rp, isKnown := r.hooks.RP(group)
	namesOtherRP := source.Wildcard && isKnown && rp != source.Address
	if namesOtherRP {
		return ErrWrongRP // section 4.5.1
	}
	f, rpt := source.flow(group)
	s := l.state(f, rpt)
	if rpt {
		if s != nil {
			r.removeState(l, s)
		}
		return nil
	}
	if s == nil {
		s, err = r.addState(l, f, false)
		if err != nil {
			return err
		}
	}
	s.rp, s.pending = source.Address, time.Time{}
	r.hold(s, holdTime)
	if l.assert(f).isLost() {
		r.endAssert(l, f) // the joining router does not know the winner, section 4.6.1
	}
	return nil
}

func (r *Router) prune(l *link, group netip.Addr, source Source, holdTime time.Duration) (err error) {
	f, rpt := source.flow(group)
	s, wait := l.state(f, rpt), l.overrideInterval()
	switch {
	case rpt && s == nil:
		s, err = r.addState(l, f, true)
		if err != nil {
			return err
		}
		if wait > 0 {
			s.pending = r.now.Add(wait)
		}
		r.hold(s, holdTime)
	case rpt:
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
		if l.state(f, false) != nil {
			joined = append(joined, l.Interface)
		} else if l.inherits(f) {
			inherited = append(inherited, l.Interface)
		}
	}
	return joined, inherited
}

// inherits reports whether a link has a (*,G) Join from which a source is not pruned.
func (l *link) inherits(f Flow) bool {
	prune := l.state(f, true)
	isPruned := prune != nil && prune.pending.IsZero()
	return !isPruned && l.state(Flow{Group: f.Group}, false) != nil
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
		if !yield(s.Flow) {
			return false
		}
	}
	return true
}
