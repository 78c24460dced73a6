package session

import (
	"net/netip"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/diagnosis"
)

// A State is a state of RFC 4271 section 8.2.2.
type State uint8

// The states, in the order of a handshake.
const (
	Idle State = iota
	Active
	Connect
	OpenSent
	OpenConfirm
	Established
	Shutdown // Idle, because the config says so
)

func (s State) String() string {
	return [...]string{"idle", "active", "connect", "opensent", "openconfirm", "established", "shutdown"}[s]
}

// Status is the state of a peer's connections at one moment.
type Status struct {
	State       State
	Since       time.Time
	LastError   error
	LastErrorAt time.Time
	Problem     string // what is wrong now, and what to do about it
	Resets      uint64
	// Set while established.
	RouterID        netip.Addr
	HoldTime        time.Duration
	Families        wire.Families
	NoMVPN          bool // we offer MCAST-VPN, and no such family is agreed
	GracefulRestart bool

	Received, Sent map[string]uint64 // messages by type
}

// Status looks among the arrivals at our listeners for the reason why a peer is down.
func (p *Peer) Status(arrivals *diagnosis.Arrivals) Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	status := Status{
		State: p.state(), Since: p.since, Resets: p.resets,
		LastError: p.last.Err, LastErrorAt: p.last.At, Problem: p.problem(arrivals),
		Received: p.received.load(), Sent: p.sent.load(),
	}
	if s := p.current; s != nil {
		status.RouterID, status.HoldTime, status.Families = s.Theirs.RouterID, s.holdTime, s.Families
		status.GracefulRestart, status.NoMVPN = s.Graceful(), s.lacksMVPN()
	}
	return status
}

// state is that of the connection that has come furthest. The peer's lock is held.
func (p *Peer) state() State {
	state := Idle
	if p.config.Shutdown {
		state = Shutdown
	} else if !time.Now().Before(p.idleUntil) {
		state = Active
	}
	for s := range p.sessions {
		state = max(state, s.state)
	}
	return state
}

func (c *counters) load() map[string]uint64 {
	counts := map[string]uint64{}
	for t := wire.MsgOpen; t < wire.MessageTypeEnd; t++ {
		counts[t.String()] = c[t].Load()
	}
	return counts
}

// ClearCounters sets the counts of messages and resets to zero.
func (p *Peer) ClearCounters() {
	for t := range wire.MessageTypeEnd {
		p.received[t].Store(0)
		p.sent[t].Store(0)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.resets = 0
}
