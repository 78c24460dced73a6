// Package rpfilter keeps the kernel's reverse-path filter from dropping a VPN's multicast. That filter wants a unicast route
// to each source, which a PE does not have: not by its tunnel, and not to the sources that it knows only from the config.
// Multicast routing makes its own check of the way that a packet has come.
package rpfilter

import (
	"errors"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
)

// A mode is a value of the sysctl rp_filter.
type mode int

const off, strict mode = 0, 1

// From linux/netconf.h and linux/ip.h. Netlink works where /proc/sys is read-only, as it is under the systemd unit.
const (
	netconfIfIndex  = 1
	netconfRPFilter = 3
	allInterfaces   = -1
	devconfRPFilter = 8
)

// netconfHeader is struct netconfmsg for IPv4, padded.
type netconfHeader struct{}

func (netconfHeader) Len() int          { return unix.NLMSG_ALIGNTO }
func (netconfHeader) Serialize() []byte { return []byte{unix.AF_INET, 0, 0, 0} }

// TurnOff is for a device of our own. It changes nothing if the filter is off.
func TurnOff(conn kernel.Netlink, ifIndex int) error {
	present, err := read(conn, ifIndex)
	if present == off {
		return err
	}
	return write(conn, ifIndex, off)
}

// CheckAll looks at the setting that overrides each interface's. It guards others too, and so is the operator's to change.
func CheckAll(conn kernel.Netlink) error {
	present, err := read(conn, allInterfaces)
	if present != off {
		return errors.New("set net.ipv4.conf.all.rp_filter to 0 where the VPN lives, or the kernel drops all it receives")
	}
	return err
}

func read(conn kernel.Netlink, ifIndex int) (mode, error) {
	which := nl.NewRtAttr(netconfIfIndex, nl.Uint32Attr(uint32(ifIndex)))
	answers, err := conn.Request(unix.RTM_GETNETCONF, 0, netconfHeader{}, which)
	if err != nil || len(answers) == 0 {
		return off, err
	}
	return mode(kernel.AttributesAfter(netconfHeader{}.Len(), answers[0]).Number(netconfRPFilter)), nil
}

func write(conn kernel.Netlink, ifIndex int, m mode) error {
	link := nl.NewIfInfomsg(unix.AF_UNSPEC)
	link.Index = int32(ifIndex)
	families := nl.NewRtAttr(unix.IFLA_AF_SPEC, nil)
	settings := families.AddRtAttr(unix.AF_INET, nil).AddRtAttr(unix.IFLA_INET_CONF, nil)
	settings.AddRtAttr(devconfRPFilter, nl.Uint32Attr(uint32(m)))
	_, err := conn.Request(unix.RTM_SETLINK, unix.NLM_F_ACK, link, families)
	return err
}
