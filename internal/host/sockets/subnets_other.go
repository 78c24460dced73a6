//go:build !linux

package sockets

import (
	"net"
	"net/netip"
)

func ownSubnets() (subnets []subnet, err error) {
	addresses, err := net.InterfaceAddrs()
	for _, address := range addresses {
		own, _ := netip.ParsePrefix(address.String()) // an invalid one contains nothing
		subnets = append(subnets, subnet{own.Addr(), own})
	}
	return subnets, err
}
