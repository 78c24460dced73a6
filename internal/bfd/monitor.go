package bfd

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"sync"
	"time"

	"sagw/internal/fair"
	"sagw/internal/nudge"
)

// reviewInterval is how often a session that is not Up has its path worked out again and its sockets retried.
const reviewInterval = 5 * time.Second

// Hops chooses between single-hop and multihop BFD.
type Hops uint8

// The choices.
const (
	HopsBySubnet Hops = iota // single-hop if the peer is on the subnet of our address
	SingleHop
	Multihop
	HopsByLink // as HopsBySubnet, but single-hop to the far end of a link that is numbered "A peer B" too
)

// Settings are the operator's choices for one peer.
type Settings struct {
	Enabled bool
	Hops    Hops
	Timers  Timers
}

// PeerConfig describes a peer to watch.
type PeerConfig struct {
	Address      netip.Addr
	LocalAddress netip.Addr // may be invalid
	Hops         Hops
	TTLSecurity  int // the most hops away a multihop peer may be; zero turns the check off
	Timers       Timers
}

// A Client is the protocol that BFD advises. Its methods must not wait for anything slow.
type Client interface {
	// LocalAddress returns our end of the client's session with a peer, or an invalid address. The peer expects BFD
	// from there.
	LocalAddress(peer netip.Addr) netip.Addr
	// BFDFailed says that a peer is gone, and when it was last known to be there.
	BFDFailed(peer netip.Addr, lastAlive time.Time)
}

// A Monitor runs a session for each peer. Its methods may be called from any goroutine.
type Monitor struct {
	network Network
	client  Client
	log     *slog.Logger

	ctx         context.Context
	stop        context.CancelFunc
	tasks       sync.WaitGroup
	startReview sync.Once
	reviewNow   chan struct{}

	changing  fair.Turn // held while sockets are opened or closed
	receivers map[netip.AddrPort]Conn
	leaving   map[netip.AddrPort]*runner // by destination: sessions that still say AdminDown

	// mu guards the peers and their sessions, and is never held during a call to the network or the client. The map and
	// a peer's config and runner change only under both locks.
	mu    sync.Mutex
	peers map[netip.Addr]*peer
}

// NewMonitor returns a monitor without peers. Until it has one it runs nothing, and does not use the network.
func NewMonitor(network Network, client Client, log *slog.Logger) *Monitor {
	m := &Monitor{
		network:   network,
		client:    client,
		log:       log,
		reviewNow: make(chan struct{}, 1),
		changing:  fair.NewTurn(),
		receivers: map[netip.AddrPort]Conn{},
		leaving:   map[netip.AddrPort]*runner{},
		peers:     map[netip.Addr]*peer{},
	}
	m.ctx, m.stop = context.WithCancel(context.Background())
	return m
}

// SetPeers makes these the peers. New timers are negotiated within the session. A session that ends says AdminDown.
func (m *Monitor) SetPeers(configs []PeerConfig) {
	m.changing.Take()
	defer m.changing.Release()
	if m.ctx.Err() != nil {
		return
	}

	removed := maps.Clone(m.peers)
	for _, config := range configs {
		delete(removed, config.Address)
		m.setPeer(config)
	}
	for _, p := range removed {
		m.removePeer(p)
	}
	m.releaseUnused()

	if len(configs) > 0 {
		m.startReview.Do(func() { m.tasks.Go(m.reviewLoop) })
	}
}

func (m *Monitor) setPeer(config PeerConfig) {
	m.mu.Lock()
	p := m.peers[config.Address]
	if p == nil {
		p = &peer{log: m.log.With("peer", config.Address), since: time.Now()}
		m.peers[config.Address] = p
	}
	pathMayDiffer := p.config.Hops != config.Hops || p.config.LocalAddress != config.LocalAddress
	p.config = config
	if p.runner != nil {
		p.runner.session.SetTimers(config.Timers)
		nudge.Send(p.runner.wake)
	}
	m.mu.Unlock()

	if pathMayDiffer || p.runner == nil {
		m.connect(p)
	}
}

func (m *Monitor) removePeer(p *peer) {
	m.retire(p)
	p.log.Info("BFD is turned off")

	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.peers, p.config.Address)
}

// Review has the paths checked soon. Call it when a session of the client has come up. It does not wait.
func (m *Monitor) Review() { nudge.Send(m.reviewNow) }

func (m *Monitor) reviewLoop() {
	ticker := time.NewTicker(reviewInterval)
	defer ticker.Stop()
	for {
		select {
		case <-m.ctx.Done():
			return
		case <-ticker.C:
		case <-m.reviewNow:
		}
		m.review()
	}
}

func (m *Monitor) review() {
	m.changing.Take()
	defer m.changing.Release()
	for _, p := range m.peers {
		if !m.isSettled(p) {
			m.connect(p)
		}
	}
	m.releaseUnused()
}

// isSettled reports whether a peer's session is Up, and at the address that the client uses.
func (m *Monitor) isSettled(p *peer) bool {
	clientAddress := m.client.LocalAddress(p.config.Address)

	m.mu.Lock()
	defer m.mu.Unlock()
	if p.state() != Up {
		return false
	}
	return !clientAddress.IsValid() || clientAddress == p.runner.path.local
}

// Stop says AdminDown to each peer and closes the sockets. It does not linger, since a successor may need the ports.
func (m *Monitor) Stop() {
	m.changing.Take()
	for _, p := range m.peers {
		m.retire(p)
	}
	m.mu.Lock()
	clear(m.peers)
	m.mu.Unlock()
	m.releaseUnused()
	m.stop()
	m.changing.Release()

	m.tasks.Wait()
}
