package forwarding

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A packet from a VRF that has no multicast table is looked up in the namespace's own. So the kernel would unpack that
// VRF's Registers into a VPN that is in no VRF, unless a rule ends the lookup.

// vrfRulePriority is after the rule that leads each VRF to its table, and before the one for the namespace's.
const vrfRulePriority = 32000

// keepVRFsOut adds the rule. It is no error that the kernel has no multicast rules, or no VRFs.
func (c *netlinkConn) keepVRFsOut(f *family) error {
	err := c.sendVRFRule(f, unix.RTM_NEWRULE, unix.NLM_F_CREATE|unix.NLM_F_EXCL)
	isUnsupported := errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EINVAL)
	if err == nil || errors.Is(err, unix.EEXIST) || isUnsupported {
		return nil
	}
	return fmt.Errorf("adding the rule that keeps the Registers of VRFs out: %w", err)
}

func (c *netlinkConn) removeVRFRule(f *family) {
	_ = c.sendVRFRule(f, unix.RTM_DELRULE, 0) // it may never have been added
}

func (c *netlinkConn) sendVRFRule(f *family, kind, flags int) error {
	rule := &nl.RtMsg{RtMsg: unix.RtMsg{Family: f.netlinkFamily, Type: unix.FR_ACT_UNREACHABLE}}
	_, err := c.request(kind, flags|unix.NLM_F_ACK, rule,
		nl.NewRtAttr(unix.FRA_PRIORITY, nl.Uint32Attr(vrfRulePriority)), nl.NewRtAttr(unix.FRA_L3MDEV, nl.Uint8Attr(1)))
	return err
}
