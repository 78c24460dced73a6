package sockets

import (
	"context"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"syscall"
)

// An Ingress is an interface, as an ACL sees it.
type Ingress struct {
	Index         int
	FacesCustomer bool
	HasAddress    bool         // other than a link-local one
	Peers         []netip.Addr // that are reached over it
}

// An ACL has the kernel drop what customers' interfaces bring for its sockets, unless it is from a peer on that
// interface. The sockets are in the process's own namespace. The zero value drops nothing.
type ACL struct {
	mu         sync.Mutex
	interfaces []Ingress
	sockets    []*guardedSocket
}

type guardedSocket struct {
	raw     syscall.RawConn
	peers   netip.Prefix // that it may talk to: one, or all of a family
	apply   func(fd int, interfaces []Ingress, peers netip.Prefix) error
	problem error
}

// Set applies a new list of all interfaces, in the order of their indexes, to the open sockets too. An empty one
// drops nothing.
func (a *ACL) Set(interfaces []Ingress) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if reflect.DeepEqual(a.interfaces, interfaces) {
		return
	}
	a.interfaces = interfaces
	for _, s := range a.sockets {
		s.filter(interfaces)
	}
}

// Problem says why some socket's filter is not the exact one.
func (a *ACL) Problem() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, s := range a.sockets {
		if s.problem != nil && !s.isClosed() {
			return s.problem
		}
	}
	return nil
}

// Dial is the function Dial, under the ACL.
func (a *ACL) Dial(ctx context.Context, local netip.Addr, remote netip.AddrPort, security Security) (net.Conn, error) {
	return dial(ctx, Instance{}, local, remote, security, a)
}

// Listen is the function Listen, under the ACL. So are the connections that the listener admits.
func (a *ACL) Listen(addr netip.AddrPort, passwords map[netip.Addr]string) (*Listener, error) {
	return listen(Instance{}, addr, passwords, a)
}

// guard filters a socket for as long as it is open. A nil ACL does nothing.
func (a *ACL) guard(raw syscall.RawConn, peers netip.Prefix) {
	// Under "ip vrf exec" a socket is born in a VRF, which is then the core, and hears nothing else.
	if a == nil || isBoundToDevice(raw) {
		return
	}
	a.add(&guardedSocket{raw: raw, peers: peers, apply: filterIngress})
}

func (a *ACL) add(s *guardedSocket) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s.filter(a.interfaces)
	a.sockets = slices.DeleteFunc(a.sockets, (*guardedSocket).isClosed)
	a.sockets = append(a.sockets, s)
}

func (s *guardedSocket) filter(interfaces []Ingress) {
	s.problem = Control(s.raw, func(fd int) error { return s.apply(fd, interfaces, s.peers) })
}

func (s *guardedSocket) isClosed() bool { return s.raw.Control(func(uintptr) {}) != nil }

func only(peer netip.Addr) netip.Prefix { return netip.PrefixFrom(peer, peer.BitLen()) }

func familyOf(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, 0).Masked() }
