package forwarding

import "golang.org/x/sys/unix"

// A family is all in which the kernel's multicast routing differs between IPv4 and IPv6, but for the layout of requests.
type family struct {
	name                    string
	domain, protocol, level int // of the routing socket and its options
	netlinkFamily           uint8
	ownTable                int    // the number of a namespace's table outside VRFs
	kernelOption            string // that turns it on
	rival                   string // a daemon that may hold the socket
	socketName              string // in the names that a kept socket goes by
	registerDevice          string
}

var (
	ipv4 = &family{
		name: "IPv4", domain: unix.AF_INET, protocol: unix.IPPROTO_IGMP, level: unix.IPPROTO_IP,
		netlinkFamily: 128, ownTable: unix.RT_TABLE_DEFAULT, kernelOption: "CONFIG_IP_MROUTE", rival: "pimd",
		socketName: "mroute", registerDevice: "pimreg",
	}
	ipv6 = &family{
		name: "IPv6", domain: unix.AF_INET6, protocol: unix.IPPROTO_ICMPV6, level: unix.IPPROTO_IPV6,
		netlinkFamily: 129, ownTable: unix.RT_TABLE_MAIN, kernelOption: "CONFIG_IPV6_MROUTE", rival: "pim6d",
		socketName: "mroute6", registerDevice: "pim6reg",
	}
)
