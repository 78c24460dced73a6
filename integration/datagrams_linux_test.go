package integration

import (
	"encoding/binary"
	"net"
	"net/netip"
	"testing"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"sagw/integration/lab"
)

// A talker sends numbered packets of full size to a group, out of a host's interface "lan".
type talker struct {
	conn   *net.UDPConn
	packet []byte
	number uint32
}

func newTalker(t lab.T, h lab.Host, group netip.Addr, ttl int) *talker {
	k := &talker{packet: make([]byte, fullPayload)}
	if group.Is6() {
		k.packet = k.packet[20:] // its header is so much longer
	}
	lab.Check(t, h.Do(func() (err error) {
		k.conn, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, streamPort)))
		return err
	}))
	t.Cleanup(func() { _ = k.conn.Close() })

	if group.Is4() {
		lab.Check(t, ipv4.NewPacketConn(k.conn).SetMulticastTTL(ttl))
	} else {
		lab.Check(t, ipv6.NewPacketConn(k.conn).SetMulticastHopLimit(ttl))
	}
	return k
}

func (k *talker) send() {
	binary.BigEndian.PutUint32(k.packet, k.number)
	_, _ = k.conn.Write(k.packet) // a link may be down on purpose
	k.number++
}

// deliverOneByOne sends packets as a source does that is slower than any protocol, and checks that each arrives once.
func deliverOneByOne(t *testing.T, k *talker, v *viewer, packets int) {
	t.Helper()
	for range packets {
		k.send()
		lab.Eventually(t, "the packet arrives", func() bool { return len(v.received()) >= int(k.number) })
		lab.Throughout(t, settleTime, "it arrives once", func() bool { return len(v.received()) == int(k.number) })
	}
	v.expectUnbroken(0)
}
