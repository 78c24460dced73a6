package msdp

import (
	"sync/atomic"
	"time"
)

// A State is a state of RFC 3618 section 11, spelled as in RFC 8916.
type State string

// The states of a Peer.
const (
	Inactive    State = "inactive"
	Listen      State = "listen"
	Connecting  State = "connecting"
	Established State = "established"
)

// Counts are numbers of messages by type.
type Counts struct {
	SourceActive, KeepAlive, Other uint64
}

// Status is a peer's state at one moment. The time of a timer that is not running is zero.
//
// For errors.Is, LastError is io.EOF if the peer closed the connection, and os.ErrDeadlineExceeded if the hold timer
// expired. An error of Config.Dial is kept as it is.
type Status struct {
	State                        State
	Since                        time.Time
	RetryAt, HoldAt, KeepAliveAt time.Time
	Resets                       uint64
	LastError                    error
	Received, Sent               Counts
	// LastErrorAt is when LastError happened.
	LastErrorAt time.Time
}

type counters struct {
	sourceActive, keepAlive, other atomic.Uint64
}

func (c *counters) load() Counts {
	return Counts{c.sourceActive.Load(), c.keepAlive.Load(), c.other.Load()}
}

// Status returns the peer's state and counters.
func (p *Peer) Status() Status {
	p.mu.Lock()
	status := p.status
	p.mu.Unlock()
	status.Received, status.Sent = p.received.load(), p.sent.load()
	if status.State == Established {
		status.HoldAt = time.Unix(0, p.lastReceived.Load()).Add(p.config.HoldTime)
		status.KeepAliveAt = time.Unix(0, p.lastSent.Load()).Add(p.config.KeepAlive)
	}
	return status
}

// ClearCounters sets the message and reset counts to zero.
func (p *Peer) ClearCounters() {
	for _, c := range []*counters{&p.received, &p.sent} {
		c.sourceActive.Store(0)
		c.keepAlive.Store(0)
		c.other.Store(0)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.status.Resets = 0
}
