package forwarding

import (
	"errors"
	"math"
	"net"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// devconfDisableIPv6 is from linux/ipv6.h.
const devconfDisableIPv6 = 26

// acceptIPv6Multicast adds the route that a VRF asks of each interface that IPv6 multicast comes in by. The kernel adds it
// by itself only to those that could have an address. With its metric, nothing is ever sent along it.
func (c *netlinkConn) acceptIPv6Multicast(link netlink.Link, table int) error {
	allGroups := &net.IPNet{IP: net.ParseIP("ff00::"), Mask: net.CIDRMask(8, 128)}
	err := c.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Dst: allGroups, Table: table, Type: unix.RTN_MULTICAST, Priority: math.MaxInt32})
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	return err
}

// checkIPv6 says why an interface drops IPv6 packets, if it does.
func (c *netlinkConn) checkIPv6(ifIndex int) error {
	link := nl.NewIfInfomsg(unix.AF_UNSPEC)
	link.Index = int32(ifIndex)
	answers, err := c.request(unix.RTM_GETLINK, 0, link)
	if err != nil || len(answers) == 0 {
		return err
	}

	settings := attributes(answers[0][unix.SizeofIfInfomsg:]).get(unix.IFLA_AF_SPEC).get(unix.AF_INET6).get(unix.IFLA_INET6_CONF)
	switch {
	case len(settings) < 4*(devconfDisableIPv6+1):
		return errors.New("its MTU is below the 1280 bytes that IPv6 needs")
	case nl.NativeEndian().Uint32(settings[4*devconfDisableIPv6:]) != 0:
		return errors.New("the sysctl disable_ipv6 is set for it")
	}
	return nil
}
