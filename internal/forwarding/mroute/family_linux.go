package mroute

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// A family is all in which the kernel's multicast routing differs between IPv4 and IPv6, but for the layout of requests.
type family struct {
	name                    string
	domain, protocol, level int // of the routing socket and its options
	netlinkFamily           uint8
	ownTable                int    // the number of a namespace's table outside VRFs
	kernelOption            string // that turns it on
	rival                   string // a daemon that may hold the socket
	registerDevice          string
}

var (
	ipv4 = &family{
		name: "IPv4", domain: unix.AF_INET, protocol: unix.IPPROTO_IGMP, level: unix.IPPROTO_IP,
		netlinkFamily: 128, ownTable: unix.RT_TABLE_DEFAULT, kernelOption: "CONFIG_IP_MROUTE", rival: "pimd",
		registerDevice: "pimreg",
	}
	ipv6 = &family{
		name: "IPv6", domain: unix.AF_INET6, protocol: unix.IPPROTO_ICMPV6, level: unix.IPPROTO_IPV6,
		netlinkFamily: 129, ownTable: unix.RT_TABLE_MAIN, kernelOption: "CONFIG_IPV6_MROUTE", rival: "pim6d",
		registerDevice: "pim6reg",
	}
)

func (f *family) explain(err error) error {
	switch {
	case errors.Is(err, unix.ENOPROTOOPT), errors.Is(err, unix.EAFNOSUPPORT):
		return fmt.Errorf("this kernel has no %s multicast routing (%s)", f.name, f.kernelOption)
	case errors.Is(err, unix.EADDRINUSE):
		return fmt.Errorf("another daemon, such as %s, holds the multicast routing socket here; give the VPN its own namespace", f.rival)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("forwarding needs the capabilities CAP_NET_ADMIN and CAP_NET_RAW: %w", err)
	}
	return err
}
