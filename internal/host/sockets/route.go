package sockets

import (
	"net"
	"net/netip"
	"slices"
)

// Route returns the address to send to a peer from, which is local if that is valid, and whether the peer is on that
// address's subnet. It sends nothing.
func Route(local, peer netip.Addr) (source netip.Addr, onLink bool, err error) {
	source = local
	if !source.IsValid() {
		source, err = kernelSource(peer)
		if err != nil {
			return netip.Addr{}, false, err
		}
	}

	subnets, err := ownSubnets()
	if err != nil {
		return netip.Addr{}, false, err
	}
	joinsBoth := func(s subnet) bool { return s.Contains(source) && s.Contains(peer) }
	return source, slices.ContainsFunc(subnets, joinsBoth), nil
}

// IsFarEnd reports whether one of the host's addresses reaches a peer directly, as on a link that is numbered "A peer B".
func IsFarEnd(local, peer netip.Addr) bool {
	subnets, _ := ownSubnets() // Route reports a failure
	return slices.ContainsFunc(subnets, func(s subnet) bool { return s.own == local && s.Contains(peer) })
}

// A subnet is what one of the host's addresses reaches directly.
type subnet struct {
	own netip.Addr
	netip.Prefix
}

// kernelSource connects a UDP socket, which makes the kernel choose its address.
func kernelSource(peer netip.Addr) (netip.Addr, error) {
	const anyPort = 9
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(peer, anyPort)))
	if err != nil {
		return netip.Addr{}, err
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), nil
}
