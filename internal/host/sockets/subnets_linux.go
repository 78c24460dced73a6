package sockets

import (
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"
)

// ownSubnets asks netlink, since package net leaves out the far end of a link that is numbered "A peer B".
func ownSubnets() (subnets []subnet, err error) {
	addresses, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, err
	}
	for _, address := range addresses {
		own, _ := netip.ParsePrefix(address.IPNet.String()) // an invalid one contains nothing
		reached := own
		if address.Peer != nil {
			reached, _ = netip.ParsePrefix(address.Peer.String())
		}
		subnets = append(subnets, subnet{own.Addr(), reached})
	}
	return subnets, nil
}
