package kernel

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

// settleTime is longer than a join takes, and than the RP waits for the Register of a packet on the source tree.
const settleTime = 700 * time.Millisecond

var group6 = lab.IP("ff0e::1:1")

// hostOnLAN puts a plain host on LAN n of a gateway, whose interface there is named iface. The gateway is .1, and the host .10.
func hostOnLAN(t lab.T, gateway lab.Host, iface string, n int) lab.Host {
	h := lab.NewHost(t)
	lab.Link(t, h, fmt.Sprintf("lan 10.%d.0.10/24 2001:db8:%[1]d::10/64", n), gateway, fmt.Sprintf("%s 10.%d.0.1/24 2001:db8:%[2]d::1/64", iface, n))
	h.Shell(t, "ip route add default via 10.%d.0.1; ip -6 route add default via 2001:db8:%[1]d::1", n)
	return h
}

func waitForSender(t *testing.T, g *lab.Gateway, group netip.Addr, state string) (sender api.Sender) {
	t.Helper()
	lab.Eventually(t, "the sender is "+state, func() bool {
		senders := g.Senders("group=" + group.String())
		if len(senders) == 1 {
			sender = senders[0]
		}
		return sender.State == state
	})
	return sender
}

// One gateway is the source's DR, and another the RP of the same site. Both are in VRFs, whose register interfaces the
// kernel makes outside them.
//
//rfc:7761 [4.4.2] The RP forwards the packets in Registers until the SPTbit is set or nobody wants them
func TestForwardingFirstPacketsInRegisters(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	site := newRegisterSite(t)
	sender, receiver := site.sender, site.receiver
	dr, rp := site.start(t, 2)
	lab.ExpectText(t, rp.CLI("show", "vpns"), `^blue +1:1 +up +0/`)

	for _, group := range []netip.Addr{lab.Camera.Group, group6} {
		k, v := lab.NewTalker(t, sender, group, 16), lab.WatchGroup(t, receiver, group)
		deliverOneByOne(t, k, v, 1)
		lab.ExpectText(t, rp.CLI("show", "joins", "--group", group.String()), `joined +hosts +\S+ on site \(by Register\) +1 `)
		lab.ExpectText(t, dr.CLI("explain", group.String()), "sends on hosts, and is being registered with RP", "make the RP an MSDP peer")

		deliverOneByOne(t, k, v, 3)
		stopped := waitForSender(t, dr, group, "stopped")
		if stopped.Registers > 3 || stopped.Counts.Packets != 4 {
			t.Errorf("the DR went on registering: %+v, %+v", stopped, stopped.Counts)
		}
	}
	lab.ExpectText(t, dr.CLI("show", "senders"), `^blue +\(10.1.0.10, 239.1.1.1\) +hosts +172.16.0.2 +stopped +4 `)
	if dr.Metric("sagw_senders{") != 2 {
		t.Error("sagw_senders is not 2")
	}

	lab.NewTalker(t, sender, lab.IP("239.2.2.2"), 1).Send()
	lab.Eventually(t, "the TTL is named", func() bool { return dr.VPN().Drops["sender_ttl"] == 1 })
	lab.ExpectText(t, dr.CLI("explain", "10.1.0.10", "239.2.2.2"), "sends on hosts, but is not announced: the host sends with a TTL of 1", "Fix: .*raise the multicast TTL")
}

// Three RPs in a chain, with MSDP between them. The source is at the first, and the other two have receivers. No join can
// reach the source, so all that arrives has come in an SA.
//
//rfc:3618 [8] The packet in an SA goes to the peers that get the SA, and to receivers until the source tree works
func TestForwardingFirstPacketInAnSA(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	wan := lab.NewLAN(t)
	var gateways []*lab.Gateway
	var ends []lab.Host
	for i, peers := range []string{"{ address = '172.16.0.2' }", "{ address = '172.16.0.1' }, { address = '172.16.0.3' }", "{ address = '172.16.0.2' }"} {
		h := lab.NewHost(t)
		wan.Attach(t, h, fmt.Sprintf("wan 172.16.0.%d/24", i+1))
		ends = append(ends, hostOnLAN(t, h, "hosts", i+1))
		gateways = append(gateways, lab.StartGateway(t, h, lab.CoreConfig(i+1)+fmt.Sprintf(`[[vpn]]
			name = 'blue'
			rd = '1:1'
			route_targets = '1:1'
			rp.address = '172.16.0.%d'
			msdp = { local_address = '172.16.0.%[1]d', peer = [%s] }
			pim.interfaces = 'hosts'
			joins.static = [{ group = '239.1.1.1', interface = 'hosts' }]
			forwarding.vni = 1`, i+1, peers)))
	}
	gateways[1].WaitUp(2)
	gateways[0].WaitUp(1)

	near, far := lab.WatchGroup(t, ends[1], lab.Camera.Group), lab.WatchGroup(t, ends[2], lab.Camera.Group)
	deliverOneByOne(t, lab.NewTalker(t, ends[0], lab.Camera.Group, 16), far, 1)
	if !slices.Equal(near.Received(), []uint32{0}) {
		t.Errorf("the receiver at the second RP got %v", near.Received())
	}
	for _, direction := range []string{"received", "sent", "delivered"} {
		if gateways[1].Metric(`sagw_msdp_data_packets_total{direction="`+direction) != 1 {
			t.Errorf("the second RP counts %v", gateways[1].VPN().SAData)
		}
	}
}

// What costs only IPv6, or only the register interface, is a warning. The VPN stays up.
func TestForwardingNamesWhatTheKernelLacks(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	h := lab.NewHost(t)
	var names []string
	var script strings.Builder
	for n := range 31 {
		names = append(names, fmt.Sprintf("'d%d'", n))
		fmt.Fprintf(&script, "link add d%d up type dummy\naddr add 10.1.%[1]d.1/24 dev d%[1]d\n", n)
	}
	h.Shell(t, "ip -batch %s", lab.WriteFile(t, lab.TempDir(t), "links", script.String()))
	config := func(interfaces int) string {
		return lab.CoreConfig(1) + hostsVPN(1, strings.Join(names[:interfaces], ", "), "")
	}
	h.Shell(t, "ip addr add 2001:db8:1::1/64 dev d0; ip addr add 192.0.2.1/32 dev lo")
	g := lab.StartGateway(t, h, config(30))
	expectVPN := func(pattern string) {
		t.Helper()
		lab.Eventually(t, "show vpns matches "+pattern, func() bool { return regexp.MustCompile(pattern).MatchString(g.CLI("show", "vpns")) })
	}
	const isWell = `\nblue +1:1 +up +0/.*\n$`
	expectVPN(isWell)

	g.Reload(config(31))
	expectVPN(`up \(warning\).*\n.*first ones are lost: the kernel has room for the register interface only beside 30`)
	lab.ExpectText(t, h.Shell(t, "cat /proc/net/ip6_mr_vif"), "^ ?31 d30 ")
	g.Reload(strings.Replace(config(31), "'d5', ", "", 1))
	expectVPN(isWell)
	lab.ExpectText(t, h.Shell(t, "cat /proc/net/ip_mr_vif /proc/net/ip6_mr_vif"), `(?s) d30 .*31 pimreg .* d30 .*31 pim6reg `)

	announcesIPv6 := func() bool { return len(g.Routes("source=2001:db8:1::10")) > 0 }
	h.Shell(t, "echo 1 > /proc/sys/net/ipv6/conf/sagw1/disable_ipv6")
	expectVPN(`IPv6 is not forwarded: tunnel device sagw1: the sysctl disable_ipv6 is set`)
	lab.Eventually(t, "the IPv6 prefix is withdrawn", func() bool { return !announcesIPv6() })
	h.Shell(t, "echo 0 > /proc/sys/net/ipv6/conf/sagw1/disable_ipv6")
	expectVPN(isWell)
	lab.Eventually(t, "the IPv6 prefix is back", announcesIPv6)
}
