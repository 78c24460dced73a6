package forwarding

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

// A packet that finds no route in its VRF is looked up in the main table, which would carry a customer's forgery to another
// PE. nftables cannot tell which table a route came from, so it marks the packet, and a routing rule ends the lookup.

// tunnelPacketMark is the bit that the guard sets on the tunnel packets that come from a VRF.
const tunnelPacketMark = 0x08000000

func keepTunnelPacketsInVRFs() error {
	err := sendTunnelPacketRules(unix.RTM_NEWRULE, unix.NLM_F_CREATE|unix.NLM_F_EXCL)
	if err != nil {
		return fmt.Errorf("adding the routing rule for VRFs: %w", err)
	}
	return nil
}

func removeTunnelPacketRules() error {
	return sendTunnelPacketRules(unix.RTM_DELRULE, 0)
}

// sendTunnelPacketRules acts in the caller's namespace.
func sendTunnelPacketRules(kind, flags int) error {
	conn, err := dialNetlink(sockets.Place{})
	if err != nil {
		return err
	}
	defer conn.close()

	for _, domain := range []uint8{unix.AF_INET, unix.AF_INET6} {
		err = errors.Join(err, conn.sendVRFRule(domain, kind, flags,
			nl.NewRtAttr(unix.FRA_FWMARK, nl.Uint32Attr(tunnelPacketMark)),
			nl.NewRtAttr(unix.FRA_FWMASK, nl.Uint32Attr(tunnelPacketMark))))
	}
	return err
}
