package integration

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"sagw/integration/lab"
	"sagw/meshgroup"
)

const (
	streamPort = 5004
	// fullPayload makes an IP packet of 1500 bytes.
	fullPayload = 1472
)

// camera6 is the IPv6 address of the camera.
var camera6 = ip("2001:db8:1::10")

// stream sends numbered packets of full size to a group until the test ends, for at most ten minutes.
func stream(t *testing.T, h lab.Host, group netip.Addr) {
	k := newTalker(t, h, group, 16)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	t.Cleanup(cancel)

	go func() {
		for ctx.Err() == nil {
			k.send()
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

// watchGroup asks for only the camera's source if the group is source-specific.
func watchGroup(t *testing.T, h lab.Host, group netip.Addr) *viewer {
	return startViewer(t, h, group, new(meshgroup.Groups).IsSSM(group))
}

// watchCamera asks for only the camera's source, whatever the group.
func watchCamera(t *testing.T, h lab.Host, group netip.Addr) *viewer {
	return startViewer(t, h, group, true)
}

func startViewer(t *testing.T, h lab.Host, group netip.Addr, namesSource bool) *viewer {
	v := &viewer{t: t}
	lab.Check(t, h.Do(func() (err error) {
		v.conn, err = net.ListenUDP(udpOf(group), &net.UDPAddr{IP: group.AsSlice(), Port: streamPort})
		if err != nil {
			return err
		}
		return errors.Join(v.ignoreOtherGroups(group), v.join(group, namesSource))
	}))
	t.Cleanup(v.leave)
	go v.read()
	return v
}

func udpOf(group netip.Addr) string {
	if group.Is4() {
		return "udp4"
	}
	return "udp6"
}

// ignoreOtherGroups keeps out the packets of groups that only other sockets of the host have joined.
func (v *viewer) ignoreOtherGroups(group netip.Addr) error {
	level, option := unix.IPPROTO_IP, unix.IP_MULTICAST_ALL
	if group.Is6() {
		level, option = unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL
	}
	raw, err := v.conn.SyscallConn()
	if err != nil {
		return err
	}
	controlErr := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, 0) })
	return errors.Join(controlErr, err)
}

// A joiner is the socket of either family.
type joiner interface {
	JoinGroup(iface *net.Interface, group net.Addr) error
	JoinSourceSpecificGroup(iface *net.Interface, group, source net.Addr) error
}

func (v *viewer) join(group netip.Addr, namesSource bool) error {
	iface, err := net.InterfaceByName("lan")
	if err != nil {
		return err
	}
	conn, source := joiner(ipv4.NewPacketConn(v.conn)), camera.Source
	if group.Is6() {
		conn, source = ipv6.NewPacketConn(v.conn), camera6
	}
	address := &net.UDPAddr{IP: group.AsSlice()}
	if namesSource {
		return conn.JoinSourceSpecificGroup(iface, address, &net.UDPAddr{IP: source.AsSlice()})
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
