package kernel

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

// Linux finds an IPv6 router's port only by its queries or its Advertisements, and gateway 2 is not the querier.
func TestForwardingThroughASnoopingBridge(t *testing.T) {
	lab.OnKernel(t, lab.Linux61, func() { sendThroughSnoopingBridge(t) }, func(c *lab.Capture) {
		// tshark 4.0 knows only a draft's type for IPv4. The bytes are the interval, the checksum, and the querier's two values.
		expectDecoded(t, c, "igmp.type == 0x30", anyFault, []string{"ip.src", "ip.dst", "ip.ttl", "ip.opt.ra", "igmp.data"},
			`^10.1.0.2 224.0.0.106 1 0 14cfe700020002$`)
		expectDecoded(t, c, "icmpv6.type == 151", anyFault,
			[]string{"ipv6.src", "ipv6.dst", "ipv6.hlim", "ipv6.opt.router_alert", "icmpv6.checksum.status", "icmpv6.code",
				"icmpv6.mcast_ra.query_interval", "icmpv6.mcast_ra.robustness_variable"},
			`^fe80::2 ff02::6a 1 0 1 20 2 2$`)
	})
}

func sendThroughSnoopingBridge(t *testing.T) {
	n := newTriangle(t)
	n.lan.IP(t, "link set lan type bridge mcast_snooping 1 mcast_mld_version 2")
	atDR, flooded := lab.Tap(t, n.machines[2], "hosts"), lab.Tap(t, n.lan.Host, "lan")
	n.start(func(number int) string { return ownRP + quickQueries + fmt.Sprint("forwarding.vni = ", number) })
	lab.Eventually(t, "gateway 1 is the querier", func() bool {
		return slices.ContainsFunc(n.gateways[2].VPN().IGMP.Links, func(l api.IGMPLink) bool { return l.Querier.Address == lab.IP("fe80::1") })
	})

	v := lab.WatchGroup(t, n.far, group6)
	lab.StartStream(t, n.near, group6)
	waitForSender(t, n.gateways[2], group6, "own_rp")
	v.WaitForMore(10)
	v.ExpectUnbroken(0)

	if slices.ContainsFunc(flooded.Frames(), func(frame []byte) bool { return bytes.Contains(frame, group6.AsSlice()) }) {
		t.Error("the bridge floods the group, so the DR would hear it in any case")
	}
	atDR.Keep()
}
