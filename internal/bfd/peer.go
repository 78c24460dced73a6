package bfd

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"
)

// A peer is what lasts while its sessions come and go. The monitor's lock guards it.
type peer struct {
	config PeerConfig
	log    *slog.Logger // never blocks
	runner *runner      // nil while the sockets cannot be opened

	since       time.Time // when it last entered or left Up
	counts      Counts
	socketError error
	lastDiscard error // nil once a good packet has followed

	heardForAnother time.Time // when a packet last bore a discriminator that is not ours
}

// Counts are a peer's counters.
type Counts struct {
	Sent, Received, Discarded uint64 // packets
	Failures                  uint64
}

// Status is a peer's state at one moment.
type Status struct {
	State   State
	Since   time.Time // when it last entered or left Up
	Problem string    // why it is not Up
	Counts

	// Set while it has sockets.
	LocalAddress netip.Addr
	Multihop     bool
	// Set while it is Up.
	TransmitInterval, DetectionTime time.Duration
}

// Status returns the state of a peer, if it has BFD.
func (m *Monitor) Status(addr netip.Addr) (status Status, exists bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := m.peers[addr]
	if p == nil {
		return Status{}, false
	}

	status = Status{State: p.state(), Since: p.since, Counts: p.counts}
	if p.runner != nil {
		status.LocalAddress = p.runner.path.local
		status.Multihop = p.runner.path.port == MultihopPort
	}
	if status.State == Up {
		status.TransmitInterval = p.runner.session.TransmitInterval()
		status.DetectionTime = p.runner.session.DetectionTime()
	} else {
		status.Problem = p.problem()
	}
	return status, true
}

// ClearCounters sets all counts to zero.
func (m *Monitor) ClearCounters() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.peers {
		p.counts = Counts{}
	}
}

func (p *peer) state() State {
	if p.runner == nil {
		return Down
	}
	return p.runner.session.State()
}

func (p *peer) problem() string {
	switch {
	case p.socketError != nil:
		return p.socketError.Error()
	case p.runner == nil:
		return "the session is being set up"
	case p.lastDiscard != nil:
		return "the peer's last packet was discarded: " + p.lastDiscard.Error() + p.fixForDiscard()
	case p.runner.session.heard.IsZero():
		return fmt.Sprintf("nothing comes from the peer to %v. Fix: turn on %s BFD at the other end and let that UDP port through, "+
			"or change bgp.peer.bfd_multihop, or remove bgp.peer.bfd", p.runner.path.listenAddress(), p.runner.path.kind())
	case p.runner.session.remote.State == AdminDown:
		return "the peer has turned BFD off (AdminDown). Fix: turn it on at the other end, or remove bgp.peer.bfd"
	}
	return fmt.Sprintf("the peer does not confirm that it hears us. Fix: let UDP port %d through towards the peer, "+
		"and check that it expects BFD from %v", p.runner.path.port, p.runner.path.local)
}

// fixForDiscard is empty unless a setting is the cause.
func (p *peer) fixForDiscard() string {
	switch {
	case errors.Is(p.lastDiscard, errAuthentication):
		return ". Fix: turn off BFD authentication at the other end"
	case !errors.Is(p.lastDiscard, errTTL):
		return ""
	case p.runner.path.port == SingleHopPort:
		return ". Fix: if the peer is not directly connected, use multihop BFD at both ends (bgp.peer.bfd_multihop here)"
	}
	return ". Fix: raise or remove bgp.peer.ttl_security"
}

func (p path) kind() string {
	if p.port == MultihopPort {
		return "multihop"
	}
	return "single-hop"
}

// record counts and logs a step into or out of Up.
func (p *peer) record(change Change) {
	involvesUp := (change.From == Up) != (change.To == Up)
	if !involvesUp {
		return
	}
	p.since = time.Now()

	switch {
	case change.To == Up:
		p.log.Info("BFD is up", "local", p.runner.path.listenAddress())
	case change.Failed:
		p.counts.Failures++
		p.log.Warn("BFD is down", "reason", change.Diagnostic.String())
	default:
		p.log.Info("the peer has turned BFD off")
	}
}

// setSocketError logs an error once, however often the attempt is repeated.
func (p *peer) setSocketError(err error) {
	isNews := err != nil && (p.socketError == nil || p.socketError.Error() != err.Error())
	if isNews {
		p.log.Error("BFD cannot run", "error", err)
	}
	p.socketError = err
}
