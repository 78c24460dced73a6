package bfd

import (
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

var (
	addressA = netip.MustParseAddr("192.0.2.1")
	addressB = netip.MustParseAddr("192.0.2.2")
	farAway  = netip.MustParseAddr("198.51.100.1")
)

func settle(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

type datagram struct {
	payload  []byte
	from, to netip.AddrPort
	ttl      uint8
}

// A wire carries datagrams in memory.
type wire struct {
	mu      sync.Mutex
	sockets map[netip.AddrPort]*socket
	loses   func(datagram) bool
	sent    []datagram
}

func onWire(t *testing.T, test func(*testing.T, *wire)) {
	synctest.Test(t, func(t *testing.T) { test(t, &wire{sockets: map[netip.AddrPort]*socket{}}) })
}

func (w *wire) lose(which func(datagram) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.loses = which
}

func (w *wire) carry(d datagram) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.sent = append(w.sent, d)
	to := w.sockets[d.to]
	if to == nil || w.loses != nil && w.loses(d) {
		return
	}
	select {
	case to.inbox <- d:
	default:
	}
}

// take returns what has been sent since the last call, and how many sockets are open.
func (w *wire) take() (sent []datagram, sockets int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	sent, w.sent = w.sent, nil
	return sent, len(w.sockets)
}

type socket struct {
	wire   *wire
	local  netip.AddrPort
	inbox  chan datagram
	closed chan struct{}
}

func (w *wire) ListenUDP(local netip.AddrPort) (Conn, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.sockets[local] != nil {
		return nil, syscall.EADDRINUSE
	}
	s := &socket{wire: w, local: local, inbox: make(chan datagram, 64), closed: make(chan struct{})}
	w.sockets[local] = s
	return s, nil
}

func (s *socket) Read(b []byte) (int, netip.Addr, uint8, error) {
	select {
	case d := <-s.inbox:
		return copy(b, d.payload), d.from.Addr(), d.ttl, nil
	case <-s.closed:
		return 0, netip.Addr{}, 0, net.ErrClosed
	}
}

func (s *socket) Write(b []byte, to netip.AddrPort) error {
	s.wire.carry(datagram{slices.Clone(b), s.local, to, MaxTTL})
	return nil
}

func (s *socket) Close() error {
	s.wire.mu.Lock()
	defer s.wire.mu.Unlock()
	delete(s.wire.sockets, s.local)
	close(s.closed)
	return nil
}

// A node is a monitor with its network and its client. Its subnet is a /24.
type node struct {
	*Monitor
	*wire
	address netip.Addr

	mu            sync.Mutex
	clientAddress netip.Addr
	failures      []time.Time
}

func (w *wire) start(t *testing.T, address netip.Addr, peers ...PeerConfig) *node {
	n := &node{wire: w, address: address}
	n.Monitor = NewMonitor(n, n, slog.New(slog.DiscardHandler))
	t.Cleanup(n.Stop)
	n.SetPeers(peers)
	return n
}

func watch(peer netip.Addr) PeerConfig { return PeerConfig{Address: peer, Timers: usualTimers} }

// pair returns two nodes whose session is Up.
func (w *wire) pair(t *testing.T) (a, b *node) {
	a = w.start(t, addressA, watch(addressB))
	b = w.start(t, addressB, watch(addressA))
	settle(3 * time.Second)
	a.expect(t, addressB, Up, 0)
	return a, b
}

func (n *node) Route(local, peer netip.Addr) (netip.Addr, bool, error) {
	if !local.IsValid() {
		local = n.address
	}
	return local, netip.PrefixFrom(local, 24).Contains(peer), nil
}

func (n *node) IsFarEnd(_, _ netip.Addr) bool { return false }

func (n *node) LocalAddress(netip.Addr) netip.Addr {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.clientAddress
}

func (n *node) BFDFailed(_ netip.Addr, lastAlive time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.failures = append(n.failures, lastAlive)
}

func (n *node) expect(t *testing.T, peer netip.Addr, state State, failures int) Status {
	t.Helper()
	status, _ := n.Status(peer)
	n.mu.Lock()
	defer n.mu.Unlock()
	if status.State != state || len(n.failures) != failures || status.Failures != uint64(failures) {
		t.Fatalf("%v has %+v and told of %d failures, want %v and %d", n.address, status, len(n.failures), state, failures)
	}
	return status
}
