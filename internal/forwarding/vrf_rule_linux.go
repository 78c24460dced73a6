package forwarding

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// vrfRulePriority is after the rule that leads each VRF to its table, and before the one for the namespace's.
const vrfRulePriority = 32000

// keepVRFsOut ends the multicast lookup of a VRF that has no table. It would go on in the namespace's own, so the kernel
// would unpack that VRF's Registers into a VPN that is in no VRF.
func (c *netlinkConn) keepVRFsOut(f *family) error {
	err := c.sendVRFRule(f.netlinkFamily, unix.RTM_NEWRULE, unix.NLM_F_CREATE|unix.NLM_F_EXCL)
	if err != nil {
		return fmt.Errorf("adding the rule that keeps the Registers of VRFs out: %w", err)
	}
	return nil
}

func (c *netlinkConn) removeVRFRule(f *family) {
	warnIfUnswept(c.sendVRFRule(f.netlinkFamily, unix.RTM_DELRULE, 0))
}

// sendVRFRule adds or deletes a rule that ends lookups from VRFs. It is no error that this is done already, or that the
// kernel has no such rules or no VRFs.
func (c *netlinkConn) sendVRFRule(family uint8, kind, flags int, conditions ...nl.NetlinkRequestData) error {
	rule := []nl.NetlinkRequestData{
		&nl.RtMsg{RtMsg: unix.RtMsg{Family: family, Type: unix.FR_ACT_UNREACHABLE}},
		nl.NewRtAttr(unix.FRA_PRIORITY, nl.Uint32Attr(vrfRulePriority)),
		nl.NewRtAttr(unix.FRA_L3MDEV, nl.Uint8Attr(1)),
		nl.NewRtAttr(unix.FRA_PROTOCOL, nl.Uint8Attr(unix.RTPROT_KERNEL)), // systemd-networkd deletes all others
	}
	_, err := c.request(kind, flags|unix.NLM_F_ACK, append(rule, conditions...)...)

	harmless := []error{unix.EEXIST, unix.ENOENT, unix.EAFNOSUPPORT, unix.EOPNOTSUPP, unix.EINVAL}
	if slices.ContainsFunc(harmless, func(e error) bool { return errors.Is(err, e) }) {
		return nil
	}
	return err
}
