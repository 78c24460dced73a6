package bfd

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"syscall"
)

// The destination ports.
const (
	SingleHopPort = 3784 // RFC 5881 section 4
	MultihopPort  = 4784 // RFC 5883 section 5
)

const (
	// MaxTTL is the TTL of every packet that is sent (RFC 5881 section 5).
	MaxTTL = 255

	firstSourcePort, sourcePorts = 49152, 16384 // RFC 5881 section 4
	sourcePortAttempts           = 32
)

// A Network is all that BFD uses of the machine.
type Network interface {
	// Route returns the address to send to a peer from, which is local if that is valid, and whether the peer is on
	// that address's subnet.
	Route(local, peer netip.Addr) (source netip.Addr, onLink bool, err error)
	// IsFarEnd reports whether a link is numbered "local peer peer".
	IsFarEnd(local, peer netip.Addr) bool
	// ListenUDP opens a socket that sends with MaxTTL. If the port is taken, the error is syscall.EADDRINUSE.
	ListenUDP(local netip.AddrPort) (Conn, error)
}

// A Conn is a UDP socket.
type Conn interface {
	// Read waits for a datagram. After Close the error is net.ErrClosed.
	Read(b []byte) (n int, from netip.Addr, ttl uint8, err error)
	// Write never waits, and does not keep b.
	Write(b []byte, to netip.AddrPort) error
	Close() error
}

// A path is the two addresses of a session, and the port on which both receive.
type path struct {
	local, peer netip.Addr
	port        uint16
}

func (p path) listenAddress() netip.AddrPort { return netip.AddrPortFrom(p.local, p.port) }
func (p path) destination() netip.AddrPort   { return netip.AddrPortFrom(p.peer, p.port) }

// findPath goes by whether the peer is adjacent, unless hops says otherwise (RFC 5882 section 10.2).
func findPath(network Network, local, peer netip.Addr, hops Hops) (path, error) {
	if network == nil {
		return path{}, errors.New("this system has no sockets for BFD")
	}
	source, onLink, err := network.Route(local, peer)
	if err != nil {
		return path{}, fmt.Errorf("no address to send from: %w", err)
	}

	isAdjacent := onLink || hops == HopsByLink && network.IsFarEnd(source, peer)
	isSingleHop := hops == SingleHop || hops != Multihop && isAdjacent
	if isSingleHop {
		return path{source, peer, SingleHopPort}, nil
	}
	return path{source, peer, MultihopPort}, nil
}

func openReceiver(network Network, addr netip.AddrPort) (Conn, error) {
	conn, err := network.ListenUDP(addr)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("another program holds UDP port %d. "+
			"Fix: stop the other BFD daemon on this host, such as FRR's bfdd, or remove bgp.peer.bfd", addr.Port())
	}
	return conn, err
}

// openSender gives a session a source port of its own.
func openSender(network Network, local netip.Addr) (conn Conn, err error) {
	for range sourcePortAttempts {
		port := firstSourcePort + rand.N[uint16](sourcePorts)
		conn, err = network.ListenUDP(netip.AddrPortFrom(local, port))
		if !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	return conn, err
}
