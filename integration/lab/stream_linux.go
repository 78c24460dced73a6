package lab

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

	"sagw/meshgroup"
)

// A Talker sends numbered packets of full size to a group, out of a host's interface "lan".
type Talker struct {
	conn   *net.UDPConn
	Packet []byte
	Number uint32
}

func NewTalker(t T, h Host, group netip.Addr, ttl int) *Talker {
	k := &Talker{Packet: make([]byte, FullPayload)}
	if group.Is6() {
		k.Packet = k.Packet[20:] // its header is so much longer
	}
	Check(t, h.Do(func() (err error) {
		k.conn, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, StreamPort)))
		return err
	}))
	t.Cleanup(func() { _ = k.conn.Close() })

	if group.Is4() {
		Check(t, ipv4.NewPacketConn(k.conn).SetMulticastTTL(ttl))
	} else {
		Check(t, ipv6.NewPacketConn(k.conn).SetMulticastHopLimit(ttl))
	}
	return k
}

func (k *Talker) Send() {
	binary.BigEndian.PutUint32(k.Packet, k.Number)
	_, _ = k.conn.Write(k.Packet) // a link may be down on purpose
	k.Number++
}

const (
	StreamPort = 5004
	// fullPayload makes an IP packet of 1500 bytes.
	FullPayload = 1472
)

// Camera6 is the IPv6 address of the camera.
var Camera6 = IP("2001:db8:1::10")

// StartStream sends numbered packets of full size to a group until the test ends, for at most ten minutes.
func StartStream(t *testing.T, h Host, group netip.Addr) {
	k := NewTalker(t, h, group, 16)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	t.Cleanup(cancel)

	go func() {
		for ctx.Err() == nil {
			k.Send()
			time.Sleep(40 * time.Millisecond)
		}
	}()
}

// A Viewer joins a group by IGMP, and notes the numbers it receives.
type Viewer struct {
	t    *testing.T
	conn *net.UDPConn

	mu      sync.Mutex
	numbers []uint32
	times   []time.Time
}

// WatchGroup asks for only the camera's source if the group is source-specific.
func WatchGroup(t *testing.T, h Host, group netip.Addr) *Viewer {
	return StartViewer(t, h, group, new(meshgroup.Groups).IsSSM(group))
}

func StartViewer(t *testing.T, h Host, group netip.Addr, namesSource bool) *Viewer {
	v := &Viewer{t: t}
	Check(t, h.Do(func() (err error) {
		v.conn, err = net.ListenUDP(UDPOf(group), &net.UDPAddr{IP: group.AsSlice(), Port: StreamPort})
		if err != nil {
			return err
		}
		return errors.Join(v.ignoreOtherGroups(group), v.join(group, namesSource))
	}))
	t.Cleanup(v.Leave)
	go v.read()
	return v
}

func UDPOf(group netip.Addr) string {
	if group.Is4() {
		return "udp4"
	}
	return "udp6"
}

// ignoreOtherGroups keeps out the packets of groups that only other sockets of the host have joined.
func (v *Viewer) ignoreOtherGroups(group netip.Addr) error {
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

// A Joiner is the socket of either family.
type Joiner interface {
	JoinGroup(iface *net.Interface, group net.Addr) error
	JoinSourceSpecificGroup(iface *net.Interface, group, source net.Addr) error
}

func (v *Viewer) join(group netip.Addr, namesSource bool) error {
	iface, err := net.InterfaceByName("lan")
	if err != nil {
		return err
	}
	conn, source := Joiner(ipv4.NewPacketConn(v.conn)), Camera.Source
	if group.Is6() {
		conn, source = ipv6.NewPacketConn(v.conn), Camera6
	}
	address := &net.UDPAddr{IP: group.AsSlice()}
	if namesSource {
		return conn.JoinSourceSpecificGroup(iface, address, &net.UDPAddr{IP: source.AsSlice()})
	}
	return conn.JoinGroup(iface, address)
}

func (v *Viewer) read() {
	packet := make([]byte, FullPayload)
	for {
		_, err := v.conn.Read(packet)
		if err != nil {
			return
		}
		v.mu.Lock()
		v.numbers = append(v.numbers, binary.BigEndian.Uint32(packet))
		v.times = append(v.times, time.Now())
		v.mu.Unlock()
	}
}

func (v *Viewer) Leave() { _ = v.conn.Close() }

func (v *Viewer) Received() []uint32 {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.numbers
}

// LongestSilence returns the longest time between two packets, from the nth on.
func (v *Viewer) LongestSilence(from int) (longest time.Duration) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for i := from + 1; i < len(v.times); i++ {
		longest = max(longest, v.times[i].Sub(v.times[i-1]))
	}
	return longest.Round(time.Millisecond)
}

// TimeOfRepeats returns the time from the first packet that came twice to the last, from the nth on.
func (v *Viewer) TimeOfRepeats(from int) time.Duration {
	v.mu.Lock()
	defer v.mu.Unlock()
	var repeats []time.Time
	hasCome := map[uint32]bool{}
	for i := from; i < len(v.numbers); i++ {
		if hasCome[v.numbers[i]] {
			repeats = append(repeats, v.times[i])
		}
		hasCome[v.numbers[i]] = true
	}
	if len(repeats) == 0 {
		return 0
	}
	return repeats[len(repeats)-1].Sub(repeats[0]).Round(time.Millisecond)
}

func (v *Viewer) WaitForMore(packets int) {
	v.t.Helper()
	wanted := len(v.Received()) + packets
	Eventually(v.t, "packets arrive", func() bool { return len(v.Received()) >= wanted })
}

// ExpectEachOnce waits for 50 packets from the nth on, and checks that none is missing or repeated.
func (v *Viewer) ExpectEachOnce(from int) {
	v.t.Helper()
	Eventually(v.t, "packets arrive", func() bool { return len(v.Received()) >= from+50 })
	v.ExpectUnbroken(from)
}

// ExpectUnbroken checks that none is missing or repeated among the packets from the nth on.
func (v *Viewer) ExpectUnbroken(from int) {
	v.t.Helper()
	numbers := v.Received()[from:]
	for i := 1; i < len(numbers); i++ {
		if numbers[i] != numbers[i-1]+1 {
			v.t.Fatalf("packet %d came after %d, in %v", numbers[i], numbers[i-1], numbers)
		}
	}
}
