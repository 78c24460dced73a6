package pim

import (
	"cmp"
	"math"
	"net/netip"
	"time"

	"sagw/internal/timers"
)

const (
	assertTime     = 180 * time.Second
	assertOverride = 3 * time.Second

	// assertPreference is ours for every source: that of an iBGP route, so that a router inside the site wins.
	assertPreference = 200
	rptBit           = 1 << 31
)

// An Assert elects the one router that forwards a flow onto a link (section 4.9.6).
type Assert struct {
	Flow
	RPT                bool
	Preference, Metric uint32
}

func (*Assert) kind() byte { return typeAssert }

func (a *Assert) rank() uint32 {
	if a.RPT {
		return a.Preference | rptBit
	}
	return a.Preference &^ rptBit
}

func (a *Assert) write(w *writer) {
	w.masked(a.Group, 0)
	w.address(a.Source)
	w.uint32(a.rank())
	w.uint32(a.Metric)
}

func (a *Assert) read(r *reader) {
	a.Group, _, _ = r.masked()
	a.Source = r.unicast()
	rank := r.Uint32()
	a.RPT, a.Preference = rank&rptBit != 0, rank&^rptBit
	a.Metric = r.Uint32()
}

type assertMetric struct {
	rank, metric uint32
	address      netip.Addr
}

// beats applies section 4.6.3.
func (m assertMetric) beats(other assertMetric) bool {
	return cmp.Or(cmp.Compare(m.rank, other.rank), cmp.Compare(m.metric, other.metric), other.address.Compare(m.address)) < 0
}

// An assertState is the (S,G) machine of section 4.6.1 when it is not in NoInfo. Flows only ever leave this router on
// their source trees, so it needs no (*,G) machine.
type assertState struct {
	won    bool
	winner assertMetric
	timer  timers.Timer
}

func (s *assertState) isWon() bool  { return s != nil && s.won }
func (s *assertState) isLost() bool { return s != nil && !s.won }

// assert returns nil for NoInfo, which is also the state of a link that does not exist.
func (l *link) assert(f Flow) *assertState {
	if l == nil {
		return nil
	}
	return l.asserts[f]
}

// LostAssert reports whether another router has won the right to forward a flow onto an interface.
func (r *Router) LostAssert(iface string, f Flow) bool {
	return r.link(iface, f.Group).assert(f).isLost()
}

// WonAssert reports whether this router has won that right.
func (r *Router) WonAssert(iface string, f Flow) bool {
	return r.link(iface, f.Group).assert(f).isWon()
}

// DataArrived reports a packet that came in by an interface out of which its flow is forwarded.
func (r *Router) DataArrived(now time.Time, iface string, f Flow) {
	r.now = now
	l := r.link(iface, f.Group)
	mayAssert := l != nil && !l.assert(f).isLost() && r.couldAssert(l, f)
	if mayAssert {
		_ = r.winAssert(l, f) // at the limit, the next packet tries again
	}
}

// couldAssert is false for a flow that we cannot deliver. Even the worst metric would draw the downstream routers' Joins.
func (r *Router) couldAssert(l *link, f Flow) bool {
	cannotDeliver := r.hooks.CannotDeliver != nil && r.hooks.CannotDeliver(l.Interface, f)
	return !cannotDeliver && r.hooks.Forwards(l.Interface, f)
}

// ForwardingChanged cancels the Asserts won on interfaces that a flow no longer reaches (section 4.6.4).
func (r *Router) ForwardingChanged(f Flow) {
	for _, l := range r.links {
		if l.assert(f).isWon() && !r.couldAssert(l, f) {
			r.send(l, &Assert{Flow: f, RPT: true, Preference: math.MaxUint32, Metric: math.MaxUint32})
			r.endAssert(l, f)
		}
	}
}

func (r *Router) receiveAssert(l *link, from netip.Addr, m *Assert) error {
	f, s := m.Flow, l.asserts[m.Flow]
	theirs, ours := assertMetric{m.rank(), m.Metric, from}, assertMetric{assertPreference, 0, l.Address}
	forwards, couldAssert := r.hooks.Forwards(l.Interface, f), r.couldAssert(l, f)
	acceptable := !m.RPT && (!couldAssert || theirs.beats(ours))
	switch {
	case s.isLost():
		if from == s.winner.address && !acceptable {
			r.endAssert(l, f)
		} else if from == s.winner.address || theirs.beats(s.winner) {
			return r.loseAssert(l, f, theirs)
		}
	case acceptable && (forwards || r.wanted[f].iface == l.Interface):
		return r.loseAssert(l, f, theirs)
	case couldAssert:
		return r.winAssert(l, f)
	}
	return nil
}

func (r *Router) assertState(l *link, f Flow) (*assertState, error) {
	if s := l.asserts[f]; s != nil {
		return s, nil
	}
	if r.states >= r.config.MaxStates {
		return nil, ErrLimit
	}
	s := &assertState{}
	s.timer.Fire = func() {
		if s.won {
			_ = r.winAssert(l, f) // the state exists, so no limit applies
		} else {
			r.endAssert(l, f)
		}
	}
	l.asserts[f] = s
	r.states++
	return s, nil
}

func (r *Router) winAssert(l *link, f Flow) error {
	s, err := r.assertState(l, f)
	if err != nil {
		return err
	}
	s.won = true
	r.send(l, &Assert{Flow: f, Preference: assertPreference})
	r.timers.Set(&s.timer, r.now.Add(assertTime-assertOverride))
	return nil
}

func (r *Router) loseAssert(l *link, f Flow, winner assertMetric) error {
	s, err := r.assertState(l, f)
	if err != nil {
		return err
	}
	s.won, s.winner = false, winner
	r.timers.Set(&s.timer, r.now.Add(assertTime))
	r.rejoin(f, false)
	r.hooks.Changed(f)
	return nil
}

func (r *Router) endAssert(l *link, f Flow) {
	r.timers.Stop(&l.asserts[f].timer)
	delete(l.asserts, f)
	r.states--
	r.rejoin(f, false)
	r.hooks.Changed(f)
}

func (r *Router) endAssertsWonBy(l *link, neighbor netip.Addr) {
	for f, s := range l.asserts {
		if s.isLost() && s.winner.address == neighbor {
			r.endAssert(l, f)
		}
	}
}
