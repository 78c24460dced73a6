package bgp

import (
	"errors"
	"net/netip"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/diagnosis"
)

// problem says what is wrong with the peer now, if anything. The peer's lock is held.
func (p *peer) problem() string {
	if p.config.Shutdown {
		return ""
	}
	if p.current == nil {
		outage := diagnosis.Outage{Link: p.link(), Since: p.since, Last: p.last, Refusal: p.refusal, Arrivals: &p.speaker.arrivals}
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
func (p *peer) noteFailure(s *session, cause error) {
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

// NoteRefusal records why the speaker's owner closed a connection from a peer, and did not pass it to Accept.
func (s *Speaker) NoteRefusal(from netip.Addr, why error) {
	s.log.Warn("closed an unprotected BGP connection", "peer", from, "error", diagnosis.Describe(why))
	p := s.peer(from)
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refusal = diagnosis.Failure{Err: why, At: time.Now()}
}

// NoteDrop records that the kernel dropped segments for the listener at an address.
func (s *Speaker) NoteDrop(listener netip.AddrPort, why diagnosis.MD5Drop) {
	isNews := s.arrivals.NoteDrop(time.Now(), listener.Addr(), why)
	if isNews {
		s.log.Warn("a BGP peer cannot connect", "listener", listener, "error", diagnosis.Describe(why.Fault(diagnosis.BGP)))
	}
}

// Strangers returns the latest addresses that connected and are no peers.
func (s *Speaker) Strangers() []diagnosis.Stranger { return s.arrivals.Strangers() }
