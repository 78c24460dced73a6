package kernel

import (
	"strings"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/integration/lab"
	"sagw/internal/fib"
)

func TestKernelPlaneRepairsWhatOthersBreak(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	a, b := newPlanePair(t)
	a.mustReconcile()
	b.mustReconcile()
	lab.StartStream(t, a.end, liveGroup)
	v := lab.WatchGroup(t, b.end, liveGroup)
	v.ExpectEachOnce(0)

	away := b.end.Namespace
	moveAndReturn := func(s *planeSite, name string) string {
		return "ip link set " + name + " netns " + away + "; ip -n " + away + " link set " + name + " netns " + s.host.Namespace
	}
	for _, fault := range []struct {
		site   *planeSite
		script string
	}{
		{a, "ip link set sagw1001 down"},
		{b, "ip link set sagw1002 nomaster"},
		{a, "ip link set sagw1001 mtu 1000"},
		{a, "bridge fdb del 00:00:00:00:00:00 dev sagw1001"},
		{a, "bridge fdb append 00:00:00:00:00:00 dev sagw1001 dst 192.0.2.2 vni 7"},
		{b, "echo 2 > /proc/sys/net/ipv4/conf/sagw1002/rp_filter"},
		{b, "echo 1 > /proc/sys/net/ipv4/ip_forward; echo 0 > /proc/sys/net/ipv4/ip_forward"},
		{a, moveAndReturn(a, "sagw1001")},
		{b, moveAndReturn(b, "to-blue") + "; ip link set to-blue up master blue; ip addr add 10.2.0.1/24 dev to-blue"},
		{b, "ip link set sagw1002 down; ip link set sagw1002 name other"},
		{a, "ip link delete sagw1001"},
		{a, "ip link set sagw1001 address 02:00:00:00:00:99"},
		{b, "tc filter del dev sagw1002 ingress prio 10"},
		{b, "nft flush set inet sagw_192.0.2.1 ipv4_flows"},
		{b, "ip -4 rule del priority 32000; ip -6 rule del priority 32000"},
	} {
		t.Log(fault.script)
		fault.site.host.Shell(t, fault.script)
		fault.site.mustReconcile()
		v.WaitForMore(5)
	}
	lab.ExpectText(t, a.host.Shell(t, "bridge fdb show dev sagw1001 | grep -c dst"), "^1$")
	lab.ExpectText(t, b.host.Shell(t, "ip link show type vxlan"), `\A\d+: sagw1002: .* mtu 1500 .*master blue .*\n.*\n.*made by sagw\n\z`)
	lab.ExpectText(t, b.host.Shell(t, "{ ip -4 rule; ip -6 rule; } | grep -c fwmark || true"), "^2$")
	expectQuietRepair(t, a)

	tunnel := b.indexOf("sagw1002")
	b.host.Shell(t, "echo 2 > /proc/sys/net/ipv4/conf/all/rp_filter")
	b.expectProblem("set net.ipv4.conf.all.rp_filter to 0")
	b.host.Shell(t, "echo 0 > /proc/sys/net/ipv4/conf/all/rp_filter")
	b.mustReconcile()
	if b.indexOf("sagw1002") != tunnel {
		t.Error("rp_filter cost the device")
	}

	b.host.Shell(t, "ip link set sagw1002 netns "+away)
	b.expectProblem("another VXLAN device, perhaps in another namespace, has VNI 1002")
	b.end.Shell(t, "ip link delete sagw1002")
	b.mustReconcile()
	v.WaitForMore(5)
}

// expectQuietRepair waits for a round without a netlink notice. Earlier ones may meet late notices of earlier changes.
func expectQuietRepair(t *testing.T, s *planeSite) {
	lab.Eventually(t, "a repair of nothing changes nothing", func() bool {
		var notices *nl.NetlinkSocket
		lab.Check(t, s.host.Do(func() (err error) {
			notices, err = nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV4_MROUTE)
			return err
		}))
		defer notices.Close()
		s.mustReconcile()
		length, _, _ := unix.Recvfrom(notices.GetFd(), make([]byte, 1), unix.MSG_DONTWAIT)
		return length < 0
	})
}

func TestKernelPlaneLeavesOthersDevicesAlone(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	s := newPlaneSite(t, 1)
	s.host.Shell(t, "ip link add sagw1001 type vxlan id 1001 local 192.0.2.1 dstport 4789 noudpcsum nolearning")
	s.expectProblem("it exists and is not ours")

	s.config.Device = "sagw1001"
	s.expectProblem("it is down")
	s.host.Shell(t, "ip link set sagw1001 up mtu 1400")
	s.expectProblem("it is not in the VPN's VRF")
	s.host.Shell(t, "ip link set sagw1001 master blue; bridge fdb append 00:00:00:00:00:00 dev sagw1001 dst 192.0.2.9")
	s.mustReconcile()
	lab.Check(t, s.RemoveStale())
	s.close()
	lab.ExpectText(t, s.host.Shell(t, "ip link show sagw1001; bridge fdb show dev sagw1001"), "mtu 1400", "dst 192.0.2.9")
}

// Over IPv6 the kernel does not fragment outer packets, so full ones need a core with 70 bytes more.
func TestKernelPlaneSendsFreshFullPacketsOverIPv6(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	a, b := newPlanePair(t)
	a.config.Local, b.config.Local = lab.IP("2001:db8::1"), lab.IP("2001:db8::2")
	a.floodTo(b)
	a.expectProblem("packets of more than 1430 bytes are lost; raise it to 1570")
	a.host.Shell(t, "ip link set core mtu 1570")
	b.host.Shell(t, "ip link set core mtu 1570")
	b.flows[liveFlow] = fib.Entry{Feed: b.from(a).Feed} // it gets in, and has no entry
	a.mustReconcile()
	b.mustReconcile()
	v := lab.WatchGroup(t, b.end, liveGroup)
	lab.StartStream(t, a.end, liveGroup)
	lab.Eventually(t, "the kernel's queue for the flow is full", func() bool {
		return a.Totals().ToCore.Packets > 20 && strings.Contains(kernelEntries(t, b.host), "unresolved")
	})

	lab.Check(t, b.SetFlow(liveFlow, b.from(a)))
	v.ExpectEachOnce(0) // a gap would follow the queued ones
	expectQuietRepair(t, a)
}
