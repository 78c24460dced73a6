package sockets

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// controlSize has room for the one control message that is asked for.
const controlSize = 64

// A UDPConn sends with TTL 255 and CS6, and tells the TTL of what it receives. One goroutine reads; any may write.
type UDPConn struct {
	udp     *net.UDPConn
	raw     syscall.RawConn
	ipv4    bool
	control [controlSize]byte
}

// ListenUDP opens a socket under the ACL. It does not share its port.
func (a *ACL) ListenUDP(local netip.AddrPort) (*UDPConn, error) {
	c := &UDPConn{ipv4: local.Addr().Is4()}
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		a.guard(raw, familyOf(local.Addr()))
		return Control(raw, func(fd int) error { return prepare(fd, c.ipv4, "") })
	}}
	conn, err := config.ListenPacket(context.Background(), "udp", local.String())
	if err != nil {
		return nil, err
	}

	c.udp = conn.(*net.UDPConn) // as it is for this network
	c.raw, err = c.udp.SyscallConn()
	err = errors.Join(err, c.enableTTL())
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return c, nil
}

// enableTTL also sets the TTL to send with, which prepare does only on Linux.
func (c *UDPConn) enableTTL() error {
	if c.ipv4 {
		conn := ipv4.NewPacketConn(c.udp)
		return errors.Join(conn.SetTTL(maxTTL), conn.SetControlMessage(ipv4.FlagTTL, true))
	}
	conn := ipv6.NewPacketConn(c.udp)
	return errors.Join(conn.SetHopLimit(maxTTL), conn.SetControlMessage(ipv6.FlagHopLimit, true))
}

// Read waits for a datagram, and cuts it to the size of b. The TTL is zero if the kernel did not tell it.
func (c *UDPConn) Read(b []byte) (n int, from netip.Addr, ttl uint8, err error) {
	n, controlLength, _, sender, err := c.udp.ReadMsgUDPAddrPort(b, c.control[:])
	if err != nil {
		return 0, netip.Addr{}, 0, err
	}
	return n, sender.Addr().Unmap().WithZone(""), c.parseTTL(c.control[:controlLength]), nil
}

func (c *UDPConn) parseTTL(control []byte) uint8 {
	if c.ipv4 {
		var message ipv4.ControlMessage
		_ = message.Parse(control)
		return uint8(message.TTL)
	}
	var message ipv6.ControlMessage
	_ = message.Parse(control)
	return uint8(message.HopLimit)
}

// Write sends a datagram. It fails rather than wait for room in the socket's buffer.
func (c *UDPConn) Write(b []byte, to netip.AddrPort) error {
	var addr syscall.Sockaddr = &syscall.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())}
	if to.Addr().Is4() {
		addr = &syscall.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}
	}
	err := Control(c.raw, func(fd int) error { return syscall.Sendto(fd, b, 0, addr) })
	if err != nil {
		return &net.OpError{Op: "write", Net: "udp", Addr: net.UDPAddrFromAddrPort(to), Err: err}
	}
	return nil
}

// Close ends a Read under way.
func (c *UDPConn) Close() error { return c.udp.Close() }
