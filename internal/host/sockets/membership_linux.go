package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	// membershipBuffer holds the answers to a query while the VPN is busy. The kernel caps it at net.core.rmem_max.
	membershipBuffer       = 4 << 20
	membershipWriteTimeout = time.Second
)

// A MembershipConn carries the IGMP or the MLD of one interface, as whole IP packets. One goroutine may read while
// another writes.
//
// It reads from a packet socket. A raw IP socket gets an IGMPv2 or MLDv1 report only if it has joined that group, or is the one
// multicast routing socket of its table. It writes to a raw IP socket, which knows each kind of link, and shows our queries
// to our own kernel, so that its memberships are reported too.
type MembershipConn struct {
	reader, writer *os.File
	isClosed       atomic.Bool
}

// ListenMembership opens a socket on the interface that has an index in a routing instance.
func ListenMembership(instance Instance, ifIndex int, ipv6 bool) (*MembershipConn, error) {
	var fd int
	err := instance.Do(func() (err error) {
		// Without a protocol it receives nothing until it is bound, by when it has its filter.
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	})
	switch {
	case errors.Is(err, unix.EPERM):
		return nil, fmt.Errorf("a packet socket needs the capability CAP_NET_RAW: %w", err)
	case errors.Is(err, unix.EAFNOSUPPORT):
		return nil, fmt.Errorf("packet sockets are not allowed; add AF_PACKET to the unit's RestrictAddressFamilies: %w", err)
	case err != nil:
		return nil, err
	}

	link := unix.SockaddrLinklayer{Ifindex: ifIndex, Protocol: NetworkOrder(unix.ETH_P_IP)}
	if ipv6 {
		link.Protocol = NetworkOrder(unix.ETH_P_IPV6)
	}
	allMulticast := unix.PacketMreq{Ifindex: int32(ifIndex), Type: unix.PACKET_MR_ALLMULTI}
	err = errors.Join(
		attachFilter(fd, membershipFilter(ifIndex, ipv6)),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, membershipBuffer),
		unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &allMulticast),
		unix.Bind(fd, &link),
	)
	if err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("setting up a packet socket: %w", err)
	}
	writer, err := openLinkWriter(instance, ifIndex, ipv6)
	if err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("setting up a raw socket: %w", err)
	}
	return &MembershipConn{reader: os.NewFile(uintptr(fd), "packet socket"), writer: writer}, nil
}

// openLinkWriter returns a socket that sends whole multicast packets out of one interface, and receives nothing.
func openLinkWriter(instance Instance, ifIndex int, ipv6 bool) (*os.File, error) {
	domain := unix.AF_INET
	if ipv6 {
		domain = unix.AF_INET6
	}
	var fd int
	err := instance.Do(func() (err error) {
		fd, err = unix.Socket(domain, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
		return err
	})
	if err != nil {
		return nil, err
	}
	err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, ifIndex)
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "raw socket"), nil
}

// NetworkOrder returns an EtherType as a packet socket takes it.
func NetworkOrder(n uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, n))
}

// membershipFilter keeps the streams in the kernel. It also keeps out the frames of the interface's VLANs, which the
// kernel shows to this socket too, and which may be another customer's.
func membershipFilter(ifIndex int, ipv6 bool) (program []bpf.Instruction) {
	require := func(load bpf.Instruction, test bpf.JumpTest, value int) {
		program = append(program, load, bpf.JumpIf{Cond: test, Val: uint32(value), SkipTrue: 1}, bpf.RetConstant{})
	}
	require(bpf.LoadExtension{Num: bpf.ExtInterfaceIndex}, bpf.JumpEqual, ifIndex)
	require(bpf.LoadExtension{Num: bpf.ExtType}, bpf.JumpNotEqual, unix.PACKET_OTHERHOST)

	const ipv4Protocol, ipv6NextHeader, headerAfterOptions = 9, 6, 40
	if ipv6 {
		require(bpf.LoadAbsolute{Off: ipv6NextHeader, Size: 1}, bpf.JumpEqual, unix.IPPROTO_HOPOPTS)
		require(bpf.LoadAbsolute{Off: headerAfterOptions, Size: 1}, bpf.JumpEqual, unix.IPPROTO_ICMPV6)
	} else {
		require(bpf.LoadAbsolute{Off: ipv4Protocol, Size: 1}, bpf.JumpEqual, unix.IPPROTO_IGMP)
	}
	return append(program, bpf.RetConstant{Val: 1 << 16})
}

func attachFilter(fd int, program []bpf.Instruction) error {
	filter, err := AssembleFilter(program)
	if err != nil {
		return err
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, filter)
}

// Read waits for a packet. An error other than net.ErrClosed passes, as when the interface is set down and up.
func (c *MembershipConn) Read(b []byte) (int, error) {
	n, err := c.reader.Read(b)
	return n, c.orClosed(err)
}

// Write sends a packet to a group.
func (c *MembershipConn) Write(packet []byte, group netip.Addr) error {
	var to unix.Sockaddr = &unix.SockaddrInet6{Addr: group.As16()}
	if group.Is4() {
		to = &unix.SockaddrInet4{Addr: group.As4()}
	}
	raw, err := c.writer.SyscallConn()
	if err != nil {
		return c.orClosed(err)
	}
	_ = c.writer.SetWriteDeadline(time.Now().Add(membershipWriteTimeout)) // fails only once closed, as the write then does
	var sendErr error
	err = raw.Write(func(fd uintptr) (done bool) {
		sendErr = unix.Sendto(int(fd), packet, 0, to)
		return !errors.Is(sendErr, unix.EAGAIN)
	})
	if err == nil {
		err = sendErr
	}
	return c.orClosed(err)
}

func (c *MembershipConn) orClosed(err error) error {
	if err != nil && c.isClosed.Load() {
		return net.ErrClosed
	}
	return err
}

// Close ends a Read or Write that is waiting.
func (c *MembershipConn) Close() error {
	c.isClosed.Store(true)
	return errors.Join(c.reader.Close(), c.writer.Close())
}
