// Package bgp is a BGP speaker for MCAST-VPN and the families that upstream selection reads. It originates the routes
// of local VPNs, hands them the routes they import, and can reflect. It never installs or forwards anything.
package bgp

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/diagnosis"
	"sagw/internal/drop"
)

// Config holds the settings that last for the life of a speaker.
type Config struct {
	ASN                          uint32 // in a confederation, the member AS
	Confederation                wire.Confederation
	RouterID, ClusterID, NextHop netip.Addr
	RestartTime, StaleTime       time.Duration
	// ParallelSessions sends each MCAST-VPN route only on the IPv4 or the IPv6 connection that it belongs on.
	ParallelSessions bool
	// ASBR passes MCAST-VPN routes between ASes, as far as each eBGP peer's Targets allow.
	ASBR bool

	Dial func(context.Context, PeerConfig) (net.Conn, error)
	// PeerChanged is told when a session comes up, with a nil cause, and when it goes down. It must not block.
	PeerChanged func(peer netip.Addr, cause error)
	// PeerHasClosed, if set, reports whether the peer has closed a connection, though the reader may not know yet.
	PeerHasClosed func(net.Conn) bool
}

// A Speaker runs the BGP sessions. Its methods may be called from any goroutine.
type Speaker struct {
	config Config
	log    *slog.Logger
	rib    rib

	arrivals diagnosis.Arrivals

	restarting, stopping atomic.Bool
	progress             chan struct{}

	mu      sync.Mutex
	peers   []*peer
	clients int
}

// New returns a speaker without peers. It holds back End-of-RIB until FinishRestart.
func New(config Config, log *slog.Logger) *Speaker {
	s := &Speaker{config: config, log: log, progress: make(chan struct{}, 1)}
	s.rib.parallel = config.ParallelSessions
	if config.ASBR {
		s.rib.border = newBorder(config)
	}
	s.restarting.Store(true)
	return s
}

func (s *Speaker) peerList() []*peer {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.peers
}

func (s *Speaker) setPeerList(peers []*peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.peers = peers
}

func (s *Speaker) peer(addr netip.Addr) *peer {
	for _, p := range s.peerList() {
		if p.config.Address == addr {
			return p
		}
	}
	return nil
}

// SetPeers makes these the peers. Those whose settings are unchanged, apart from MaxRoutes, Description, BFD and
// further Targets, stay up. Calls must not overlap.
func (s *Speaker) SetPeers(configs []PeerConfig) {
	var peers []*peer
	var closing sync.WaitGroup
	for _, p := range s.peerList() {
		i := slices.IndexFunc(configs, func(c PeerConfig) bool { return c.Address == p.config.Address })
		cause := errReconfigured
		switch {
		case i < 0:
			cause = errDeconfigured
		case !p.needsReset(configs[i]):
			p.adjust(configs[i])
			p.widenTargets(configs[i].Targets)
			peers = append(peers, p)
			continue
		case configs[i].Shutdown:
			cause = errPeerShutdown // RFC 4486 section 4
		}
		closing.Go(func() { p.close(cause); p.forget(); p.leaveBorder() })
	}
	closing.Wait()
	s.setRoles(configs)
	kept := len(peers)
	for _, config := range configs {
		if !slices.ContainsFunc(peers, func(p *peer) bool { return p.config.Address == config.Address }) {
			peers = append(peers, s.newPeer(config))
		}
	}
	s.rib.setPeers(peers)
	for _, p := range peers[kept:] {
		p.start()
	}
	slices.SortFunc(peers, func(a, b *peer) int { return a.config.Address.Compare(b.config.Address) })
	s.setPeerList(peers)
	s.arrivals.ForgetStrangers(func(addr netip.Addr) bool { return s.peer(addr) != nil })
}

// setRoles works out from the peers whose routes we pass on.
func (s *Speaker) setRoles(peers []PeerConfig) {
	reflector := slices.ContainsFunc(peers, func(c PeerConfig) bool { return c.ReflectorClient })
	memberBorder := slices.ContainsFunc(peers, func(c PeerConfig) bool { return s.config.localAS().IsOtherMember(c.ASN) })

	r := &s.rib
	r.mu.Lock()
	defer r.unlock()
	if r.reflector != reflector || r.memberBorder != memberBorder {
		r.reflector, r.memberBorder = reflector, memberBorder
		r.targetsChanged()
		for _, e := range r.sessions {
			e.rewalk(0)
		}
	}
}

func (r *rib) setPeers(peers []*peer) {
	r.mu.Lock()
	defer r.unlock()
	r.peers = nil
	for _, p := range peers {
		if !p.config.Shutdown {
			r.peers = append(r.peers, &p.source)
		}
	}
}

// PeerConfig returns the settings of the peer at an address.
func (s *Speaker) PeerConfig(addr netip.Addr) (PeerConfig, bool) {
	if p := s.peer(addr); p != nil {
		return p.config, true
	}
	return PeerConfig{}, false
}

// Accept takes over an incoming connection, and closes it if it is not from a peer.
func (s *Speaker) Accept(conn net.Conn, from netip.Addr) {
	if p := s.peer(from); p != nil {
		p.accept(conn)
		return
	}
	s.rib.count(drop.UnknownPeer, 1)
	s.arrivals.NoteStranger(time.Now(), from)
	s.log.Warn("closed a BGP connection", "reason", drop.UnknownPeer.String(), "from", from, "error", "no [[bgp.peer]] has this address")
	_ = conn.Close() // last, so that whoever sees it finds the reason
}

// Reset ends the session with a peer and lets it connect again at once. It reports whether there is such a peer.
func (s *Speaker) Reset(addr netip.Addr) bool {
	p := s.peer(addr)
	if p == nil {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idleUntil = time.Time{}
	for session := range p.sessions {
		session.stop(errReset)
	}
	return true
}

// Stop ends all sessions. If restart is set it sends no Cease, and peers that agreed to graceful restart keep our routes.
func (s *Speaker) Stop(restart bool) {
	s.stopping.Store(true)
	var cause error = errShutdown
	if restart {
		cause = errRestart
	}
	var closing sync.WaitGroup
	for _, p := range s.peerList() {
		closing.Go(func() { p.close(cause) })
	}
	closing.Wait()
}

func (c *Config) localAS() wire.LocalAS {
	return wire.LocalAS{ASN: c.ASN, Confederation: c.Confederation}
}
