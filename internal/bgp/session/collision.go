package session

import (
	"context"
	"errors"
	"time"

	"sagw/internal/bgp/wire"
)

// resolveCollision applies RFC 4271 section 6.8 when s has received the peer's OPEN.
func (p *Peer) resolveCollision(s *Session) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.current
	keepsOld := old != nil && !old.Graceful() // with graceful restart the new one takes over, RFC 4724 section 4.2
	if keepsOld {
		// If the peer has lost the old connection, this draws the reset that ends it, and its next attempt succeeds.
		if !old.writing.Taken() {
			p.tasks.Go(old.Guarded(func() { old.send(wire.KeepAlive) }))
		}
		return errCollision
	}
	order := s.Ours.RouterID.Compare(s.Theirs.RouterID)
	keepOutbound := order > 0 || order == 0 && s.Ours.ASN > s.Theirs.ASN // RFC 6286 section 2.3
	for other := range p.sessions {
		if other.state != OpenConfirm || other.inbound == s.inbound {
			continue
		}
		if s.inbound == keepOutbound {
			return errCollision
		}
		other.stop(errCollision)
	}
	s.state = OpenConfirm
	return nil
}

// takeTurn makes s the established session, once its predecessor has cleaned up. It fails if s has been stopped.
func (p *Peer) takeTurn(ctx context.Context, s *Session) bool {
	p.mu.Lock()
	if ctx.Err() != nil {
		p.mu.Unlock()
		return false
	}
	for other := range p.sessions {
		if other == p.current {
			other.stop(errReplaced)
		} else if other != s {
			other.stop(errCollision)
		}
	}
	if p.current != nil {
		p.resets++
	}
	p.current, p.since, s.state = s, time.Now(), Established
	p.mu.Unlock()
	p.turn.Take()
	return true
}

// LostCollision reports whether the session only gave way to the peer's other connection. A connection can be
// Established here while the peer still has it in OpenConfirm (RFC 4271 section 6.8). That is no second restart.
func (s *Session) LostCollision(cause error) bool {
	n, notified := errors.AsType[*wire.Notification](cause)
	gaveWay := errors.Is(cause, errReplaced) || notified && n.IsCease(wire.SubCollision)
	return gaveWay && !s.hadUpdate
}
