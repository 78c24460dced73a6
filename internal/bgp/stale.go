package bgp

import (
	"errors"
	"time"

	"sagw/internal/bgp/session"
	"sagw/internal/bgp/wire"
)

// retainOrPurge deals with the routes of a session that has ended (RFC 4724 section 4.2).
func (p *peer) retainOrPurge(s *session.Session, cause error) {
	if s.LostCollision(cause) {
		p.source.MarkMembershipsStale()
		p.purgeStaleAfter(s.Theirs.RestartTime)
		return
	}

	p.stopStaleTimer()
	p.purgeStale(wire.AllFamilies) // a route does not survive two restarts
	epoch := p.source.MarkStale()
	p.mu.Lock()
	p.staleEpoch = epoch
	p.mu.Unlock()

	var retained wire.Families
	if _, notified := errors.AsType[*wire.Notification](cause); !notified && s.Graceful() {
		retained = withMemberships(s.Theirs.Retained)
	}
	p.purgeStale(wire.AllFamilies &^ retained)
	if retained != 0 {
		p.purgeStaleAfter(s.Theirs.RestartTime)
	}
}

// withMemberships makes a peer's memberships last as long as any of its routes, whether or not it lists their family.
func withMemberships(kept wire.Families) wire.Families {
	if kept == 0 {
		return 0
	}
	return kept.With(wire.RTConstraint)
}

// resumeStale keeps stale routes into a new session, in the families whose state the peer has preserved.
func (p *peer) resumeStale(s *session.Session) {
	var preserved wire.Families
	if s.Graceful() {
		preserved = withMemberships(s.Theirs.Preserved & s.Families)
	}
	p.purgeStaleAfter(p.speaker.config.StaleTime)
	p.purgeStale(wire.AllFamilies &^ preserved)
}

func (p *peer) EndOfRIB(s *session.Session, families wire.Families) {
	// A reflector may end its list of memberships before all its clients are back, so the old ones last as long as any route.
	families &^= 1 << wire.RTConstraint
	if s.Unfinished() == 0 {
		families = families.With(wire.RTConstraint)
	}
	p.purgeStale(families)
	p.speaker.signalProgress()
}

func (p *peer) purgeStale(families wire.Families) {
	p.mu.Lock()
	epoch := p.staleEpoch
	p.mu.Unlock()
	p.source.Purge(epoch, families)
}

func (p *peer) purgeStaleAfter(d time.Duration) {
	p.stopStaleTimer()
	p.mu.Lock()
	defer p.mu.Unlock()
	epoch := p.staleEpoch
	p.staleTimer = time.AfterFunc(d, func() { p.source.Purge(epoch, wire.AllFamilies) })
}

func (p *peer) stopStaleTimer() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.staleTimer != nil {
		p.staleTimer.Stop()
	}
}
