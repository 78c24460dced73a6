package simulation

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"sagw/internal/fib"
	"sagw/internal/tunnel"
)

// A probing is how the gateways of a network probe their tunnels.
type probing int

const (
	usualProbes probing = iota
	slowProbes
	noProbes
)

func (p probing) interval() time.Duration {
	return either(p == slowProbes, 15*time.Second, 3*time.Second)
}

// detectionTime is that of three probes in a row.
func (p probing) detectionTime() time.Duration { return 3 * p.interval() }

func (p probing) config() string {
	return fmt.Sprintf("forwarding.probes = %v\nforwarding.probe_interval = %v", p != noProbes, p.interval().Seconds())
}

// A tunnelEnd is the part of a plane that probes pass. They take no time, and none of the wires that BGP takes.
type tunnelEnd struct {
	network  *network
	dropsAll atomic.Bool // that it sends, without a word to any gateway

	mu sync.Mutex
	tunnelState
}

type tunnelState struct {
	config          tunnel.Config // zero while the kernel has no tunnel
	wanted, adopted tunnel.Members
	upcall          func(fib.Upcall) // nil while no gateway listens
}

func (n *network) addTunnelEnd(e *tunnelEnd) {
	e.network = n
	n.tunnelEnds = append(n.tunnelEnds, e)
}

func (e *tunnelEnd) change(apply func(*tunnelState)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	apply(&e.tunnelState)
}

func (e *tunnelEnd) state() tunnelState {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.tunnelState
}

// open reports whether an earlier process has left the tunnel.
func (e *tunnelEnd) open(c tunnel.Config, upcall func(fib.Upcall)) (wasKept bool) {
	e.change(func(s *tunnelState) {
		wasKept = s.config != tunnel.Config{}
		*s = tunnelState{config: c, adopted: s.members(), upcall: upcall}
	})
	return wasKept
}

func (e *tunnelEnd) setMembers(members tunnel.Members) {
	e.change(func(s *tunnelState) { s.wanted = members })
}

func (e *tunnelEnd) removeStale() { e.change(func(s *tunnelState) { s.adopted = tunnel.Members{} }) }
func (e *tunnelEnd) leave()       { e.change(func(s *tunnelState) { s.upcall = nil }) }
func (e *tunnelEnd) remove()      { e.change(func(s *tunnelState) { *s = tunnelState{} }) }

func (e *tunnelEnd) sendProbe(packet []byte) {
	if e.dropsAll.Load() {
		return
	}
	root := e.state()
	copies := root.copies()
	for _, other := range e.network.tunnelEnds {
		tail := other.state()
		takes := func(to tunnel.Endpoint) bool { return tail.takesProbe(&root.config, to) }
		if other != e && tail.upcall != nil && slices.ContainsFunc(copies, takes) {
			tail.upcall(fib.Upcall{Kind: fib.Probe, Packet: packet})
		}
	}
}

func (s *tunnelState) members() tunnel.Members {
	return tunnel.Members{
		IPv4: tunnel.Distinct(slices.Concat(s.wanted.IPv4, s.adopted.IPv4)),
		IPv6: tunnel.Distinct(slices.Concat(s.wanted.IPv6, s.adopted.IPv6)),
	}
}

// copies returns where an IPv4 packet on the inclusive tunnel is sent.
func (s *tunnelState) copies() []tunnel.Endpoint {
	switch s.config.Kind {
	case tunnel.PIMSSM:
		return []tunnel.Endpoint{s.config.Own()}
	case tunnel.VXLAN:
		return s.members().All()
	default:
		return s.members().IPv4
	}
}

// takesProbe reports whether a root's copy reaches this end, and is let in.
func (s *tunnelState) takesProbe(root *tunnel.Config, to tunnel.Endpoint) bool {
	if s.config.Kind != root.Kind {
		return false
	}
	arrival := tunnel.Endpoint{Address: root.Local, Label: to.Label, Group: to.Group}
	hasInlet := slices.ContainsFunc(s.wanted.Probed, func(feed tunnel.Feed) bool { return feed.Inclusive == arrival })
	if root.Kind.Replicates() {
		return to == s.config.Own() || to.Address == s.config.Local && hasInlet
	}
	return hasInlet
}
