package rib

import (
	"log/slog"
	"slices"

	"sagw/internal/bgp/rtc"
	"sagw/internal/bgp/wire"
	"sagw/internal/nudge"
	"sagw/internal/slab"
)

// A Session is one established session with a peer: what it has been sent, and has yet to be. One goroutine may receive
// while another takes its messages.
type Session struct {
	follower
	inbound
	table  *Table
	source *Source
	wake   chan struct{}

	audience        wire.Audience
	families        wire.Families
	extendedNextHop wire.Families
	canRefresh      bool

	sent         slab.Set
	resend       wire.Families // in this pass, routes already sent go again
	again        bool          // another pass follows this one
	resendAgain  wire.Families
	askAgain     wire.Families // ROUTE-REFRESH is due
	retracted    int           // how many of the table's retractions it has seen
	holdEndOfRIB bool
	sentEndOfRIB bool

	constraint      *rtc.Session // nil without RT Constraint
	targetsAreStale bool         // in constraint
	membershipWait
}

// Connect adds a session in which these OPENs were exchanged. The peer's previous one must have been closed.
func (p *Source) Connect(ours, theirs *wire.Open, log *slog.Logger) *Session {
	t := p.table
	s := p.newSession(ours, theirs, log)
	t.mu.Lock()
	defer t.unlock()
	t.sessions = append(t.sessions, s)
	s.holdEndOfRIB = ours.Graceful && theirs.Graceful && !t.restartIsOver
	if p.isRestricted() {
		s.sender.FirstAS = p.ASN
	}

	p.filter = nil
	switch {
	case s.families.Has(wire.RTConstraint):
		s.constraint = t.memberships.Open(rtc.SessionConfig{
			Peer: &p.demands, Audience: s.audience, Families: s.families, NextHop: t.config.NextHop, Wake: s.signal,
		})
		if t.relayed != 0 {
			p.filter = s.constraint.Filter
		}
	case s.families&(wire.MVPNFamilies|wire.VPNFamilies) != 0:
		s.awaitsRoutes = t.memberships.DemandAll(&p.demands)
	}
	return s
}

func (p *Source) newSession(ours, theirs *wire.Open, log *slog.Logger) *Session {
	wake := make(chan struct{}, 1)
	sender := wire.Sender{
		Address: p.Address, RouterID: theirs.RouterID,
		External: p.Role.External, OtherMember: p.Role.OtherMember, FourOctet: theirs.FourOctet,
	}
	audience := wire.Audience{
		LocalAS: ours.ASN, PeerAS: theirs.ASN, ClusterID: p.table.config.ClusterID,
		External: p.Role.External, OtherMember: p.Role.OtherMember, FourOctet: theirs.FourOctet,
	}
	return &Session{
		follower: follower{signal: func() { nudge.Send(wake) }, walk: 1},
		inbound:  inbound{sender: sender, log: log},
		table:    p.table, source: p, wake: wake, audience: audience,
		families: ours.Families & theirs.Families, extendedNextHop: theirs.ExtendedNextHop, canRefresh: theirs.Refresh,
		targetsAreStale: true, membershipWait: membershipWait{listEnded: make(chan struct{}, 1), awaitsMemberships: true},
	}
}

// Close removes the session. The peer's routes stay until they are purged.
func (s *Session) Close() {
	t := s.table
	t.locked(func() {
		t.sessions = slices.DeleteFunc(t.sessions, func(other *Session) bool { return other == s })
		if s.constraint != nil {
			s.constraint.Close()
		}
	})
	t.unfollow(&s.follower)
}

// Peer returns the other end.
func (s *Session) Peer() *Source { return s.source }

// Changed receives when NextMessages has work.
func (s *Session) Changed() <-chan struct{} { return s.wake }

// EndRestart lets the End-of-RIB markers go. Until then peers keep the routes of our previous run.
func (t *Table) EndRestart() {
	t.mu.Lock()
	defer t.unlock()
	t.restartIsOver, t.retractions = true, retractions{}
	for _, s := range t.sessions {
		s.holdEndOfRIB = false
		s.signal()
	}
}

// rewalk compares the whole table with what was sent. A pass under way finishes first, so that a peer that keeps asking
// cannot keep it from the end.
func (s *Session) rewalk(resend wire.Families) {
	s.again, s.resendAgain = true, s.resendAgain|resend
	s.signal()
}
