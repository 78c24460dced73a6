package gateway

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"time"

	"sagw/internal/diagnosis"
	"sagw/internal/settings"
	"sagw/msdp"
)

// An msdpHistory is what a link remembers in order to say why it is down.
type msdpHistory struct {
	mu       sync.Mutex
	since    time.Time // when it last went down, or was configured
	ended    diagnosis.Failure
	refusal  diagnosis.Failure
	expiries diagnosis.Expiries
}

func (l *msdpLink) link() diagnosis.Link {
	c := &l.config
	return diagnosis.Link{Protocol: diagnosis.MSDP, Local: c.Local.Addr(), Remote: c.Remote, Waits: listens(*c), HasPassword: c.Password != ""}
}

// noteEnd records the end of a session, and returns its cause in plain words.
func (l *msdpLink) noteEnd(cause error) (fault error) {
	hasExpired := errors.Is(cause, os.ErrDeadlineExceeded)
	switch {
	case hasExpired:
		fix := fmt.Sprintf("check the path, and that the peer's keepalive interval is below our vpn.msdp.hold_time of %v", l.config.HoldTime)
		fault = &diagnosis.Fault{Cause: cause.Error(), Fix: fix, Err: cause}
	case !diagnosis.IsHangUp(cause):
		fault = cause
	case l.hasSpoken:
		fault = diagnosis.HungUp(cause)
	default:
		fault = l.link().TurnedAway(cause)
	}

	h := &l.history
	h.mu.Lock()
	defer h.mu.Unlock()
	h.since = time.Now()
	h.ended = diagnosis.Failure{Err: fault, At: h.since}
	h.expiries.SessionEnded(fault, hasExpired)
	return fault
}

func (l *msdpLink) noteRefusal(why error) {
	l.history.mu.Lock()
	defer l.history.mu.Unlock()
	l.history.refusal = diagnosis.Failure{Err: why, At: time.Now()}
}

// diagnose returns the session's status, with its last error in plain words, and what is wrong now.
func (l *msdpLink) diagnose() (status msdp.Status, problem string) {
	status = l.peer.Status()
	h := &l.history
	h.mu.Lock()
	defer h.mu.Unlock()
	if status.LastError != nil && errors.Is(h.ended.Err, status.LastError) {
		status.LastError, status.LastErrorAt = h.ended.Err, h.ended.At
	}

	if status.State == msdp.Established {
		if h.expiries.Recur(time.Since(status.Since), l.config.HoldTime) {
			return status, h.expiries.Problem()
		}
		return status, ""
	}
	outage := diagnosis.Outage{
		Link: l.link(), Since: h.since, Refusal: h.refusal, Arrivals: &l.vpn.msdp.arrivals,
		Last: diagnosis.Failure{Err: status.LastError, At: status.LastErrorAt},
	}
	return status, outage.Problem(time.Now())
}

// DiagnoseMSDP returns the state of the connection to a peer, and what is wrong with it and how to fix that. There is no
// connection while the VPN's namespace or VRF is missing, or a reload has yet to replace one with other settings.
func (v View) DiagnoseMSDP(wanted settings.MSDPLink) (status msdp.Status, problem string, exists bool) {
	link := v.links[wanted.Remote.Addr()]
	if link == nil || link.config != wanted {
		return msdp.Status{}, "", false
	}
	status, problem = link.diagnose()

	failure := v.MSDPListenFailure(link.config.Local)
	if failure != nil && listens(link.config) && status.State != msdp.Established {
		problem = failure.Error()
	}
	return status, problem, true
}

func (a *msdpAdapter) noteDrop(listener netip.AddrPort, why diagnosis.MD5Drop) {
	isNews := a.arrivals.NoteDrop(time.Now(), listener.Addr(), why)
	if isNews {
		a.vpn.log.Warn("an MSDP peer cannot connect", "listener", listener, "error", diagnosis.Describe(why.Fault(diagnosis.MSDP)))
	}
}
