package simulation

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/bfd"
)

// silentFailover is BFD's detection time, and then a withdrawal and a join over the slowest wires.
const silentFailover = 1500 * time.Millisecond

// A udpSocket is a bfd.Conn. Its datagrams take the wires of the core, and are lost while those are cut.
type udpSocket struct {
	node   *node
	inbox  chan datagram
	closed chan struct{}
}

func (m machine) Route(_, _ netip.Addr) (source netip.Addr, onLink bool, err error) {
	return m.address, true, nil
}

func (m machine) IsFarEnd(_, _ netip.Addr) bool { return false }

func (m machine) ListenUDP(local netip.AddrPort) (bfd.Conn, error) {
	socket := &udpSocket{node: m.node, inbox: make(chan datagram, 64), closed: make(chan struct{})}
	m.network.udpSockets.Store(local, socket)
	return socket, nil
}

func (s *udpSocket) Read(b []byte) (n int, from netip.Addr, ttl uint8, err error) {
	select {
	case d := <-s.inbox:
		return copy(b, d.payload), d.source, bfd.MaxTTL, nil
	case <-s.closed:
		return 0, from, 0, net.ErrClosed
	}
}

func (s *udpSocket) Write(b []byte, to netip.AddrPort) error {
	w := portTo(s.node.corePorts, to.Addr()).wire
	w.mu.Lock()
	cut := w.cut
	w.mu.Unlock()
	receiver, isOpen := s.node.network.udpSockets.Load(to)
	if cut || !isOpen {
		return nil
	}
	d := datagram{s.node.address, to.Addr(), slices.Clone(b)}
	time.AfterFunc(w.delay, func() {
		select {
		case receiver.(*udpSocket).inbox <- d:
		default:
		}
	})
	return nil
}

func (s *udpSocket) Close() error {
	close(s.closed)
	return nil
}

// dieInSilence cuts off the gateway that other sites choose at a dual-homed site, and checks that they turn to the other.
func (n *network) dieInSilence(home *customer) {
	standby, failed := home.attachments[0], home.attachments[1]
	for _, p := range failed.node.corePorts {
		n.set(p.wire.intact, false)
	}
	died := failed.node.corePorts[0].wire.intact.negated(silentFailover + standby.timeForLeaves())
	n.pass(died.settle)

	for _, c := range home.vpn.customers {
		for _, r := range c.receivers {
			if r.SG == home.ssmFlow(familyOf(r.Group)) {
				needs := []*condition{r.joined, died}
				n.expect(promise{kind: "silent failover", place: standby, sg: r.SG, span: standby.plane.toCore.span(r.SG), needs: needs})
			}
		}
	}
}

// BFD's packets would take most of the time of the long histories, so it has short ones of its own.
func TestSilentDeathWithBFD(t *testing.T) {
	kept := tally{}
	for seed := range uint64(12) {
		synctest.Test(t, func(t *testing.T) {
			n, _ := randomNetwork(seed)
			customers := n.vpns[0].customers
			home := slices.IndexFunc(customers, func(c *customer) bool { return len(c.attachments) > 1 })
			if home < 0 {
				return
			}
			n.hasBFD = true
			n.start(n.state())
			n.pass(30 * time.Second)
			n.dieInSilence(customers[home])
			n.stop()
			if n.firstFailure() != "" {
				t.Errorf("seed %d: %s", seed, n.firstFailure())
			}
			for kind, count := range n.kept {
				kept[kind] += count
			}
		})
	}
	for _, kind := range []string{"silent failover", "IPv6 SSM silent failover"} {
		if kept[kind] == 0 {
			t.Errorf("no network had a receiver for the %s", kind)
		}
	}
}
