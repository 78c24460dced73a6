package judge

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"syscall"
	"time"

	netv4 "golang.org/x/net/ipv4"
	netv6 "golang.org/x/net/ipv6"

	"sagw/integration/lab"
)

const (
	// packetInterval is that of every flow. Times are judged in packets, so a slow guest makes none of them shorter.
	packetInterval = 200 * time.Millisecond
	// maxPackets ends a flow by itself, after ten minutes.
	maxPackets = 3000
	// marker begins each payload. The flow's index and the packet's number follow.
	marker      = "judge"
	payloadSize = len(marker) + 1 + 4
)

func packetsIn(d time.Duration) int { return int(d / packetInterval) }

// A node is a host or a router that counts the packets on its LAN, whether or not it has asked for them.
type node struct {
	*box

	mu       sync.Mutex
	arrivals map[packetID]int
}

type packetID struct{ flow, number int }

func (n *network) newNode(at place) *node {
	n.nodes[at] = &node{box: n.newBox()}
	return n.nodes[at]
}

func (n *node) listen(t lab.T) {
	n.arrivals = map[packetID]int{}
	lab.Overhear(t, n.Host, "lan", func(packet []byte) {
		payload := packet[max(0, len(packet)-payloadSize):]
		if len(payload) < payloadSize || string(payload[:len(marker)]) != marker || !isUDP(packet) {
			return
		}
		n.mu.Lock()
		defer n.mu.Unlock()
		n.arrivals[packetID{int(payload[len(marker)]), int(binary.BigEndian.Uint32(payload[len(marker)+1:]))}]++
	})
}

// isUDP is false for a Register, which ends in the same payload.
func isUDP(packet []byte) bool {
	const udp, protocolInIPv4, protocolInIPv6 = 17, 9, 6
	if packet[0]>>4 == 4 {
		return packet[protocolInIPv4] == udp
	}
	return packet[protocolInIPv6] == udp
}

// A tally is what became of some packets of one flow at one node.
type tally struct{ sent, lost, doubled int }

func (t tally) arrived() int { return t.sent - t.lost }

func (n *node) tally(flow, from, to int) (t tally) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for number := max(0, from); number < to; number++ {
		t.sent++
		switch n.arrivals[packetID{flow, number}] {
		case 0:
			t.lost++
		case 1:
		default:
			t.doubled++
		}
	}
	return t
}

// A stream is a flow as it runs. Its fields are under the network's lock.
type stream struct {
	flowLayout
	index       int
	from, group netip.Addr
	conn        *net.UDPConn

	ticks     int // the number of the next packet, which counts on while the source is silent
	isSending bool
	members   map[place]func() // with the way to leave
}

func (n *network) openStream(index int) *stream {
	layout := n.flows[index]
	s := &stream{flowLayout: layout, index: index, from: layout.sourceAddress(), group: layout.group(index), members: map[place]func(){}}
	lab.Check(n.t, n.nodes[layout.source].Do(s.dial))
	n.t.Cleanup(func() { _ = s.conn.Close() })
	return s
}

func (s *stream) dial() error {
	iface, err := net.InterfaceByName("lan")
	if err != nil {
		return err
	}
	s.conn, err = net.ListenUDP(lab.UDPOf(s.group), net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.from, 0)))
	if err != nil {
		return err
	}
	const ttl = 16
	if s.family == ipv4 {
		options := netv4.NewPacketConn(s.conn)
		return errors.Join(options.SetMulticastInterface(iface), options.SetMulticastTTL(ttl), options.SetMulticastLoopback(false))
	}
	options := netv6.NewPacketConn(s.conn)
	return errors.Join(options.SetMulticastInterface(iface), options.SetMulticastHopLimit(ttl), options.SetMulticastLoopback(false))
}

// tick has each source send one packet, and each router do what is due.
func (n *network) tick(now time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.streams {
		isHeldBack := s.source.kind == behindRouter && !n.routers[s.source.site].forwards(s, now)
		if s.isSending && !isHeldBack && s.ticks < maxPackets {
			payload := binary.BigEndian.AppendUint32(append([]byte(marker), byte(s.index)), uint32(s.ticks))
			_, _ = s.conn.WriteToUDPAddrPort(payload, netip.AddrPortFrom(s.group, lab.StreamPort)) // a failure shows as a loss
		}
		s.ticks++
	}
	for _, r := range n.routers {
		if r != nil {
			r.advance(now)
		}
	}
}

func (n *network) startTicking() {
	var ticking sync.WaitGroup
	n.t.Cleanup(ticking.Wait)
	ticking.Go(func() {
		defer giveWay()()
		for n.t.Context().Err() == nil {
			n.tick(time.Now())
			time.Sleep(packetInterval)
		}
	})
}

// giveWay lowers a goroutine's priority. The packets are the clock, which must slow down with the gateways in a busy guest.
func giveWay() (restore func()) {
	const niceness = 10
	runtime.LockOSThread()
	_ = syscall.Setpriority(syscall.PRIO_PROCESS, syscall.Gettid(), niceness) // without it, the judge is only stricter
	return func() {
		_ = syscall.Setpriority(syscall.PRIO_PROCESS, syscall.Gettid(), 0)
		runtime.UnlockOSThread() // or the thread would end, and with it the processes that it has started
	}
}

func (n *network) join(s *stream, at place) {
	leave := func() {}
	if at.kind != behindRouter {
		leave = n.subscribe(s, n.nodes[at])
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	s.members[at] = leave
}

func (n *network) subscribe(s *stream, host *node) (leave func()) {
	subscription := lab.Subscription{Interface: "lan", Group: s.group}
	if !s.isAnySource {
		subscription.Only = s.from
	}
	return subscription.Open(n.t, host.Host)
}

func (n *network) leave(s *stream, at place) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s.members[at]()
	delete(s.members, at)
}

func (n *network) setSending(s *stream, isSending bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s.isSending = isSending
}
