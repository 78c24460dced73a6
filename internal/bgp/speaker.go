// Package bgp is a BGP speaker for MCAST-VPN and the families that upstream selection reads. It originates the routes
// of local VPNs, hands them the routes they import, and can reflect. It never installs or forwards anything.
//
// This package joins the parts: it gives each configured peer its sessions and its place in the table, keeps routes
// through a graceful restart, and attaches the border if the speaker is an ASBR.
package bgp

import (
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"sagw/internal/bgp/border"
	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/diagnosis"
)

var (
	errShutdown     = wire.Notify(wire.CodeCease, wire.SubShutdown, nil, "the gateway is stopping")
	errPeerShutdown = wire.Notify(wire.CodeCease, wire.SubShutdown, nil, "the peer is shut down in the config")
	errDeconfigured = wire.Notify(wire.CodeCease, wire.SubDeconfigured, nil, "the peer was removed from the config")
	errReconfigured = wire.Notify(wire.CodeCease, wire.SubReconfigured, nil, "the peer's settings changed")
	// errRestart ends sessions without a NOTIFICATION, so that the peers keep our routes.
	errRestart = errors.New("the gateway is restarting")
)

// A Speaker is a table, and the sessions that feed it. Its methods may be called from any goroutine.
type Speaker struct {
	*rib.Table
	config Config
	log    *slog.Logger
	border *border.ASBR // nil unless it is one

	arrivals diagnosis.Arrivals

	restarting, stopping atomic.Bool
	startedCold          atomic.Bool
	progress             chan struct{}

	mu    sync.Mutex
	peers []*peer // by address
}

// New returns a speaker without peers. It holds back End-of-RIB until FinishRestart.
func New(config Config, log *slog.Logger) *Speaker {
	s := &Speaker{config: config, log: log, progress: make(chan struct{}, 1)}
	s.Table = rib.New(rib.Config{
		LocalAS: config.localAS(), RouterID: config.RouterID, ClusterID: config.ClusterID, NextHop: config.NextHop,
		ParallelSessions: config.ParallelSessions,
	})
	if config.ASBR {
		s.border = border.New(s.Table, config.localAS(), config.NextHop)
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
	peers := s.keepOrRemove(configs)
	var added []*peer
	for _, config := range configs {
		if !slices.ContainsFunc(peers, func(p *peer) bool { return p.config.Address == config.Address }) {
			p := s.newPeer(config)
			peers, added = append(peers, p), append(added, p)
		}
	}
	slices.SortFunc(peers, func(a, b *peer) int { return a.config.Address.Compare(b.config.Address) })

	var sources []*rib.Source
	for _, p := range peers {
		sources = append(sources, p.source)
	}
	s.UsePeers(sources)
	for _, p := range added {
		p.sessions.Start()
	}
	s.setPeerList(peers)
	s.arrivals.ForgetStrangers(func(addr netip.Addr) bool { return s.peer(addr) != nil })
}

// keepOrRemove returns the running peers that can stay up under new settings, and waits for the others to go.
func (s *Speaker) keepOrRemove(configs []PeerConfig) (kept []*peer) {
	var closing sync.WaitGroup
	for _, p := range s.peerList() {
		i := slices.IndexFunc(configs, func(c PeerConfig) bool { return c.Address == p.config.Address })
		cause := errReconfigured
		switch {
		case i < 0:
			cause = errDeconfigured
		case !p.needsReset(configs[i]):
			p.adjust(configs[i])
			kept = append(kept, p)
			continue
		case configs[i].Shutdown:
			cause = errPeerShutdown // RFC 4486 section 4
		}
		closing.Go(func() { p.remove(cause) })
	}
	closing.Wait()
	return kept
}

// PeerConfig returns the settings of the peer at an address.
func (s *Speaker) PeerConfig(addr netip.Addr) (PeerConfig, bool) {
	if p := s.peer(addr); p != nil {
		return p.config, true
	}
	return PeerConfig{}, false
}

// HasPeers reports whether any peer is configured.
func (s *Speaker) HasPeers() bool { return len(s.peerList()) > 0 }

// Reset ends the session with a peer and lets it connect again at once. It reports whether there is such a peer.
func (s *Speaker) Reset(addr netip.Addr) bool {
	p := s.peer(addr)
	if p != nil {
		p.sessions.Reset()
	}
	return p != nil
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

// LocalAddress returns our end of the established session with a peer, or an invalid address.
func (s *Speaker) LocalAddress(addr netip.Addr) netip.Addr {
	if p := s.peer(addr); p != nil {
		return p.sessions.LocalAddress()
	}
	return netip.Addr{}
}

// BFDFailed ends the session with a peer that BFD has lost, unless the peer is only restarting.
func (s *Speaker) BFDFailed(addr netip.Addr, lastAlive time.Time) {
	if p := s.peer(addr); p != nil {
		p.sessions.BFDFailed(lastAlive, s.config.PeerHasClosed)
	}
}
