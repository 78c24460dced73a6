package integration

import (
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"sagw/integration/lab"
)

const (
	streamPort = 5004
	// fullPayload makes an IP packet of 1500 bytes.
	fullPayload = 1472
)

// stream sends numbered packets of full size to a group until the test ends, for at most ten minutes.
func stream(t *testing.T, h lab.Host, group netip.Addr) {
	var conn *net.UDPConn
	lab.Check(t, h.Do(func() (err error) {
		conn, err = net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, streamPort)))
		return err
	}))
	lab.Check(t, ipv4.NewPacketConn(conn).SetMulticastTTL(16))
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	t.Cleanup(cancel)

	go func() {
		defer conn.Close()
		packet := make([]byte, fullPayload)
		for number := uint32(0); ctx.Err() == nil; number++ {
			binary.BigEndian.PutUint32(packet, number)
			_, _ = conn.Write(packet)
			time.Sleep(40 * time.Millisecond)
		}
	}()
}

// A viewer joins a group by IGMP, and notes the numbers it receives.
type viewer struct {
	t    *testing.T
	conn *net.UDPConn

	mu      sync.Mutex
	numbers []uint32
}

func watchGroup(t *testing.T, h lab.Host, group netip.Addr) *viewer {
	v := &viewer{t: t}
	lab.Check(t, h.Do(func() (err error) {
		v.conn, err = net.ListenUDP("udp4", &net.UDPAddr{IP: group.AsSlice(), Port: streamPort})
		if err != nil {
			return err
		}
		return v.join(group)
	}))
	t.Cleanup(v.leave)
	go v.read()
	return v
}

// join asks for only the camera's source if the group is source-specific.
func (v *viewer) join(group netip.Addr) error {
	iface, err := net.InterfaceByName("lan")
	if err != nil {
		return err
	}
	conn := ipv4.NewPacketConn(v.conn)
	address := &net.UDPAddr{IP: group.AsSlice()}
	isSourceSpecific := group.As4()[0] == 232
	if isSourceSpecific {
		return conn.JoinSourceSpecificGroup(iface, address, &net.UDPAddr{IP: camera.Source.AsSlice()})
	}
	return conn.JoinGroup(iface, address)
}

func (v *viewer) read() {
	packet := make([]byte, fullPayload)
	for {
		_, err := v.conn.Read(packet)
		if err != nil {
			return
		}
		v.mu.Lock()
		v.numbers = append(v.numbers, binary.BigEndian.Uint32(packet))
		v.mu.Unlock()
	}
}

func (v *viewer) leave() { _ = v.conn.Close() }

func (v *viewer) received() []uint32 {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.numbers
}

func (v *viewer) waitForMore(packets int) {
	v.t.Helper()
	wanted := len(v.received()) + packets
	lab.Eventually(v.t, "packets arrive", func() bool { return len(v.received()) >= wanted })
}

// expectEachOnce waits for 50 packets from the nth on, and checks that none is missing or repeated.
func (v *viewer) expectEachOnce(from int) {
	v.t.Helper()
	lab.Eventually(v.t, "packets arrive", func() bool { return len(v.received()) >= from+50 })
	v.expectUnbroken(from)
}

// expectUnbroken checks that none is missing or repeated among the packets from the nth on.
func (v *viewer) expectUnbroken(from int) {
	v.t.Helper()
	numbers := v.received()[from:]
	for i := 1; i < len(numbers); i++ {
		if numbers[i] != numbers[i-1]+1 {
			v.t.Fatalf("packet %d came after %d, in %v", numbers[i], numbers[i-1], numbers)
		}
	}
}
