package sockets

import (
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

// A Listener accepts connections of one address family.
type Listener struct {
	tcp       *net.TCPListener
	ipv4      bool
	hasDevice bool             // it is bound to a VRF
	acl       *ACL             // may be nil
	sink      *net.TCPListener // nil unless the ACL needs one

	drops     *dropCounter // used by WatchDrops only
	closed    chan struct{}
	closeOnce sync.Once

	mu        sync.Mutex
	passwords map[netip.Addr]string // that the kernel has taken
}

// Listen opens a listener. The passwords are in force before the first connection can arrive.
func Listen(instance Instance, addr netip.AddrPort, passwords map[netip.Addr]string) (*Listener, error) {
	return listen(instance, addr, passwords, nil)
}

func listen(instance Instance, addr netip.AddrPort, passwords map[netip.Addr]string, acl *ACL) (*Listener, error) {
	l := &Listener{ipv4: addr.Addr().Is4(), acl: acl, passwords: map[netip.Addr]string{}, closed: make(chan struct{})}
	l.sink = acl.openSink(addr)
	if l.sink != nil {
		addr = netip.AddrPortFrom(addr.Addr(), l.sink.Addr().(*net.TCPAddr).AddrPort().Port())
	}
	setOptions := func(raw syscall.RawConn, fd int) error {
		err := errors.Join(prepare(fd, l.ipv4, instance.VRF), keepSYNs(fd), l.setPasswords(fd, passwords))
		l.hasDevice = isBoundToDevice(raw)
		if l.sink != nil {
			return errors.Join(err, sharePort(fd))
		}
		acl.guard(raw, familyOf(addr.Addr()))
		return err
	}
	err := instance.Do(func() (err error) {
		l.tcp, err = listenTCP(addr, setOptions)
		return err
	})
	if errors.Is(err, syscall.EACCES) {
		err = errors.New(err.Error() + "; a port below 1024 needs the capability CAP_NET_BIND_SERVICE")
	}
	if err != nil {
		l.closeSink()
		return nil, err
	}
	l.drops = l.newDropCounter(instance)
	return l, nil
}

func listenTCP(addr netip.AddrPort, setOptions func(raw syscall.RawConn, fd int) error) (*net.TCPListener, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return Control(raw, func(fd int) error { return setOptions(raw, fd) })
	}}
	config.SetMultipathTCP(false) // Go's default for listeners, but it cannot do TCP-MD5
	network := "tcp6"
	if addr.Addr().Is4() {
		network = "tcp4"
	}
	listener, err := config.Listen(context.Background(), network, addr.String())
	tcp, _ := listener.(*net.TCPListener)
	return tcp, err
}

// SetPasswords replaces the passwords. Established connections keep theirs.
func (l *Listener) SetPasswords(passwords map[netip.Addr]string) error {
	raw, err := l.tcp.SyscallConn()
	if err != nil {
		return err
	}
	return Control(raw, func(fd int) error { return l.setPasswords(fd, passwords) })
}

func (l *Listener) setPasswords(fd int, passwords map[netip.Addr]string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	peers := maps.Clone(l.passwords)
	maps.Copy(peers, passwords)
	for peer := range peers {
		password := passwords[peer]
		mustChange := peer.Is4() == l.ipv4 && password != l.passwords[peer]
		if !mustChange {
			continue
		}
		if err := setPassword(fd, peer, password); err != nil {
			return err
		}
		l.passwords[peer] = password
	}
	return nil
}

// Admit applies a peer's security to a connection of this listener. It fails if the kernel has not been demanding the
// password, as when it had no memory for the key, or if the SYN came from too far away.
func (l *Listener) Admit(conn net.Conn, peer netip.Addr, security Security) error {
	l.mu.Lock()
	inForce := l.passwords[peer]
	l.mu.Unlock()
	if inForce != security.Password {
		return errors.New("the peer's TCP-MD5 key is not in force on the listener")
	}
	raw, err := conn.(*net.TCPConn).SyscallConn() // as all of Serve's are
	if err != nil {
		return err
	}
	// With tcp_l3mdev_accept a listener outside the VRFs takes their connections too, whose addresses may be a peer's.
	if l.acl == nil && !l.hasDevice && isBoundToDevice(raw) {
		return errors.New("the connection comes from a VRF, and the VPN is in none")
	}
	l.acl.guard(raw, only(peer)) // the filter that it has inherited would never change
	return Control(raw, func(fd int) error {
		return errors.Join(setMinTTL(fd, l.ipv4, security.Hops), checkSYN(fd, l.ipv4, security.Hops))
	})
}

// Serve passes each connection to accept, which must not block, until the listener is closed.
func (l *Listener) Serve(accept func(conn net.Conn, from netip.Addr)) {
	for {
		conn, err := l.tcp.AcceptTCP()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			time.Sleep(100 * time.Millisecond) // out of descriptors, which passes
		default:
			accept(conn, conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone(""))
		}
	}
}

// Addr returns the address listened on.
func (l *Listener) Addr() netip.AddrPort {
	addr := l.tcp.Addr().(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}

// Close ends Serve and WatchDrops.
func (l *Listener) Close() {
	_ = l.tcp.Close()
	l.closeSink()
	l.closeOnce.Do(func() { close(l.closed) })
}

func (l *Listener) closeSink() {
	if l.sink != nil {
		_ = l.sink.Close()
	}
}
