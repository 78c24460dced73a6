package kernel

import (
	"errors"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// vrfRulePriority is after the rule that leads each VRF to its table, and before the one for the namespace's.
const vrfRulePriority = 32000

// AddVRFRule ends those of a family's lookups that come from a VRF, have found nothing there, and meet the conditions.
func AddVRFRule(conn Netlink, family uint8, conditions ...nl.NetlinkRequestData) error {
	return sendVRFRule(conn, family, unix.RTM_NEWRULE, unix.NLM_F_CREATE|unix.NLM_F_EXCL, conditions)
}

// RemoveVRFRule undoes AddVRFRule.
func RemoveVRFRule(conn Netlink, family uint8, conditions ...nl.NetlinkRequestData) error {
	return sendVRFRule(conn, family, unix.RTM_DELRULE, 0, conditions)
}

// sendVRFRule takes it for no error that this is done already, or that the kernel has no such rules or no VRFs.
func sendVRFRule(conn Netlink, family uint8, kind, flags int, conditions []nl.NetlinkRequestData) error {
	rule := []nl.NetlinkRequestData{
		&nl.RtMsg{RtMsg: unix.RtMsg{Family: family, Type: unix.FR_ACT_UNREACHABLE}},
		nl.NewRtAttr(unix.FRA_PRIORITY, nl.Uint32Attr(vrfRulePriority)),
		nl.NewRtAttr(unix.FRA_L3MDEV, nl.Uint8Attr(1)),
		nl.NewRtAttr(unix.FRA_PROTOCOL, nl.Uint8Attr(unix.RTPROT_KERNEL)), // systemd-networkd deletes all others
	}
	_, err := conn.Request(kind, flags|unix.NLM_F_ACK, append(rule, conditions...)...)

	harmless := []error{unix.EEXIST, unix.ENOENT, unix.EAFNOSUPPORT, unix.EOPNOTSUPP, unix.EINVAL}
	if slices.ContainsFunc(harmless, func(e error) bool { return errors.Is(err, e) }) {
		return nil
	}
	return err
}
