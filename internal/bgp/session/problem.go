package session

import (
	"errors"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/diagnosis"
)

// problem says what is wrong with the peer now, if anything. The peer's lock is held.
func (p *Peer) problem(arrivals *diagnosis.Arrivals) string {
	if p.config.Shutdown {
		return ""
	}
	if p.current == nil {
		outage := diagnosis.Outage{Link: p.config.Link, Since: p.since, Last: p.last, Refusal: p.refusal, Arrivals: arrivals}
		return outage.Problem(time.Now())
	}
	if fault := p.current.familyFault(); fault != nil {
		return diagnosis.Describe(fault)
	}
	if p.expiries.Recur(time.Since(p.since), p.current.holdTime) {
		return p.expiries.Problem()
	}
	return ""
}

// noteFailure records why an attempt failed, and logs it unless the last one failed alike. The peer's lock is held.
func (p *Peer) noteFailure(s *Session, cause error) {
	// A peer whose limit we passed turns us away for a while, and the limit is still the reason.
	n, notified := errors.AsType[*wire.Notification](p.last.Err)
	isHeldDown := notified && n.Received && n.IsCease(wire.SubMaxPrefixes) && s.wasTurnedAway(cause)
	if isHeldDown {
		return
	}

	fault := s.explain(cause)
	isNews := p.last.Err == nil || p.last.Err.Error() != fault.Error()
	if isNews {
		p.log.Warn("BGP connection failed", "error", diagnosis.Describe(fault))
	}
	p.last = diagnosis.Failure{Err: fault, At: time.Now()}
}

func isHoldExpiry(cause error) bool {
	n, notified := errors.AsType[*wire.Notification](cause)
	return notified && n.Code == wire.CodeHoldTimer
}

// NoteRefusal records why a connection from the peer was closed, and not passed to Accept.
func (p *Peer) NoteRefusal(why error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refusal = diagnosis.Failure{Err: why, At: time.Now()}
}
