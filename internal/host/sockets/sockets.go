// Package sockets opens TCP connections for routing protocols: in a network namespace or VRF, marked CS6, and with
// TCP-MD5 and TTL security where asked. It also opens the UDP sockets of BFD and Auto-RP, and the packet sockets of
// IGMP and MLD.
package sockets

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"path/filepath"
	"syscall"
)

const maxTTL = 255

// An Instance is a routing instance, in which sockets live. The zero value is the process's own namespace, outside any VRF.
type Instance struct {
	Namespace string // a name known to "ip netns", or a path
	VRF       string
}

// Path returns the file that stands for the namespace.
func (in Instance) Path() string {
	if filepath.IsAbs(in.Namespace) {
		return in.Namespace
	}
	return filepath.Join("/run/netns", in.Namespace)
}

// Do runs f with its thread in the namespace.
func (in Instance) Do(f func() error) error {
	leave, err := in.enter()
	if err != nil {
		return err
	}
	defer leave()
	return f()
}

// Security is how a connection is protected.
type Security struct {
	Password string // TCP-MD5, RFC 2385
	Hops     int    // TTL security, RFC 5082: the most hops away the peer may be
}

// Dial connects from local, which may be invalid, to remote.
func Dial(ctx context.Context, instance Instance, local netip.Addr, remote netip.AddrPort, security Security) (net.Conn, error) {
	return dial(ctx, instance, local, remote, security, nil)
}

func dial(ctx context.Context, instance Instance, local netip.Addr, remote netip.AddrPort, security Security, acl *ACL) (net.Conn, error) {
	leave, err := instance.enter()
	if err != nil {
		return nil, err
	}
	defer leave()
	dialer := net.Dialer{Control: func(_, _ string, c syscall.RawConn) error {
		leave() // the socket exists, so no thread need be tied up while it connects
		acl.guard(c, only(remote.Addr()))
		return Control(c, func(fd int) error {
			ipv4 := remote.Addr().Is4()
			return errors.Join(prepare(fd, ipv4, instance.VRF), setMinTTL(fd, ipv4, security.Hops), setPasswordIfAny(fd, remote.Addr(), security.Password))
		})
	}}
	dialer.SetMultipathTCP(false)
	if local.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
	}
	return dialer.DialContext(ctx, "tcp", remote.String())
}

// PeerHasClosed reports whether the kernel has seen the other end close or reset a connection. It reads nothing.
func PeerHasClosed(conn net.Conn) (closed bool) {
	tcp, isTCP := conn.(*net.TCPConn)
	if !isTCP {
		return false
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return false
	}
	_ = raw.Control(func(fd uintptr) { closed = hasHungUp(int(fd)) }) // fails only if we have closed it ourselves
	return closed
}

func setPasswordIfAny(fd int, peer netip.Addr, password string) error {
	if password == "" {
		return nil
	}
	return setPassword(fd, peer, password)
}

// Control runs f with a socket's descriptor.
func Control(c syscall.RawConn, f func(fd int) error) error {
	var err error
	controlErr := c.Control(func(fd uintptr) { err = f(int(fd)) })
	if controlErr != nil {
		return controlErr
	}
	return err
}

// BindToDevice returns a Control function that binds a socket to an interface or VRF, or to none if the name is empty.
func BindToDevice(name string) func(_, _ string, c syscall.RawConn) error {
	return func(_, _ string, c syscall.RawConn) error {
		return Control(c, func(fd int) error { return bindToDevice(fd, name) })
	}
}
