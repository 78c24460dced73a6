package carrier

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
)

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

// allowUnroutedSources turns a tunnel's reverse-path filter off. It would drop every packet, even in loose mode: the
// tunnel has no address, and no unicast route leads there.
func (d *Device) allowUnroutedSources() error {
	isOn, err := d.filtersReversePath(d.ifIndex)
	if isOn {
		err = d.clearReversePathFilter()
	}
	if err != nil {
		return fmt.Errorf("turning its rp_filter off: %w", err)
	}

	// This one overrides the tunnel's, but it guards other interfaces too and so is the operator's to change.
	isOn, err = d.filtersReversePath(allInterfaces)
	if isOn {
		return errors.New("set net.ipv4.conf.all.rp_filter to 0 where the VPN lives, or the kernel drops all it receives")
	}
	return err
}

func (d *Device) filtersReversePath(ifIndex int) (bool, error) {
	which := nl.NewRtAttr(netconfIfIndex, nl.Uint32Attr(uint32(ifIndex)))
	answers, err := d.Netlink.Request(unix.RTM_GETNETCONF, 0, netconfHeader{}, which)
	if err != nil || len(answers) == 0 {
		return false, err
	}
	settings := kernel.AttributesAfter(netconfHeader{}.Len(), answers[0])
	return settings.Number(netconfRPFilter) != 0, nil
}

func (d *Device) clearReversePathFilter() error {
	link := nl.NewIfInfomsg(unix.AF_UNSPEC)
	link.Index = int32(d.ifIndex)
	families := nl.NewRtAttr(unix.IFLA_AF_SPEC, nil)
	settings := families.AddRtAttr(unix.AF_INET, nil).AddRtAttr(unix.IFLA_INET_CONF, nil)
	settings.AddRtAttr(devconfRPFilter, nl.Uint32Attr(0))
	_, err := d.Netlink.Request(unix.RTM_SETLINK, unix.NLM_F_ACK, link, families)
	return err
}
