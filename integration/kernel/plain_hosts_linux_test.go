package kernel

import (
	"flag"
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
)

var measureJoins = flag.Bool("measure-joins", false, "measure the time from a host's join to its first packet")

// ownRP makes a gateway the RP and the only router of the hosts on its interface "hosts".
const ownRP = "rp = [{ address = '10.9.9.9' }, { address = '2001:db8:9::9' }]\npim.igmp = 'hosts'\n"

// everyKindOfGroup has an any-source and a source-specific one in each family.
var everyKindOfGroup = []netip.Addr{lab.Camera.Group, lab.IP("232.1.1.1"), group6, lab.IP("ff3e::8000:1")}

func hostsVPN(n int, interfaces, more string) string {
	return fmt.Sprintf("[[vpn]]\nname = 'blue'\nrd = '1:%d'\nroute_targets = '1:0'\nforwarding.vni = %[1]d\npim.interfaces = [%s]\n"+
		"upstream = { announce = true, local = [{ prefix = '10.%[1]d.0.0/24' }, { prefix = '2001:db8:%[1]d::/64' }] }\n%[3]s", n, interfaces, more)
}

// gatewayWithHost returns the machine of gateway n, which has the RP's addresses, and a plain host on its LAN.
func gatewayWithHost(t lab.T, n int) (machine, end lab.Host) {
	machine = lab.NewHost(t)
	machine.Shell(t, "ip addr add 10.9.9.9/32 dev lo; ip addr add 2001:db8:9::9/128 dev lo")
	return machine, hostOnLAN(t, machine, "hosts", n)
}

// There is no router and no static join.
func TestForwardingBetweenPlainHosts(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	hostA, sender := gatewayWithHost(t, 1)
	hostB, receiver := gatewayWithHost(t, 2)
	lab.Link(t, hostA, "core 192.0.2.1/24", hostB, "core 192.0.2.2/24")
	hostA.Shell(t, "ip link set core mtu 1550")
	hostB.Shell(t, "ip link set core mtu 1550")
	a := lab.StartGateway(t, hostA, lab.CoreConfig(1, 2)+hostsVPN(1, "'hosts'", ownRP))
	lab.StartGateway(t, hostB, lab.CoreConfig(2, 1)+hostsVPN(2, "'hosts'", ownRP))
	a.WaitUp(1)

	var viewers []*lab.Viewer
	for _, group := range everyKindOfGroup {
		viewers = append(viewers, lab.WatchGroup(t, receiver, group))
		lab.StartStream(t, sender, group)
	}
	for _, v := range viewers {
		v.ExpectEachOnce(0)
	}
	lab.ExpectText(t, a.CLI("show", "senders"), `239.1.1.1\) +hosts +10.9.9.9 +own_rp`, `ff0e::1:1\) +hosts +2001:db8:9::9 +own_rp`)

	var times []time.Duration
	for i, group := range everyKindOfGroup {
		times = append(times, timeToStopCrossing(t, a, viewers[i], group))
	}
	t.Log("the streams stopped crossing after", times)
	if slices.Min(times) > 3*time.Second { // a busy machine can only add to each
		t.Error("none stopped within 3 s of the Leave")
	}
	crossed := a.VPN().Forwarded["to_core"]
	lab.Throughout(t, time.Second, "nothing crosses the core", func() bool { return a.VPN().Forwarded["to_core"] == crossed })

	expectRestartWithoutLoss(t, a, receiver)
}

// expectRestartWithoutLoss checks that the kernel goes on in both families, and that the next process finds the senders.
func expectRestartWithoutLoss(t *testing.T, source *lab.Gateway, receiver lab.Host) {
	viewers := []*lab.Viewer{lab.WatchGroup(t, receiver, lab.Camera.Group), lab.WatchGroup(t, receiver, group6)}
	for _, v := range viewers {
		v.WaitForMore(5)
	}
	source.Stop(syscall.SIGKILL)
	source.Restart()
	source.WaitSources(2)
	for _, v := range viewers {
		v.WaitForMore(10)
		v.ExpectUnbroken(0)
	}
}

func timeToStopCrossing(t *testing.T, source *lab.Gateway, v *lab.Viewer, group netip.Addr) time.Duration {
	left := time.Now()
	v.Leave()
	lab.Eventually(t, "the join has gone", func() bool {
		joins := source.Joins("group=" + group.String())
		return len(joins) == 0 || joins[0].RemoteJoins == 0
	})
	return time.Since(left).Round(10 * time.Millisecond)
}

// FRR is first the site's RP, behind a link of its own. Then it comes onto the hosts' LAN as well, and wins both elections.
//
//rfc:7761 [4.4.1] The DR's Register state machine, with Register-Stop(*,G) and a change of RP
func TestForwardingBesideFRRAsRPAndDR(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	hostA, router, near, lan := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t), lab.NewLAN(t)
	hostB, far := gatewayWithHost(t, 2)
	lab.Link(t, hostA, "core 192.0.2.1/24", hostB, "core 192.0.2.2/24")
	lab.Link(t, hostA, "site 172.16.1.1/24", router, "site 172.16.1.9/24")
	lan.Attach(t, hostA, "hosts 10.1.0.5/24")
	lan.Attach(t, near, "lan 10.1.0.10/24")
	near.Shell(t, "ip route add default dev lan")
	router.Shell(t, "ip route add 10.0.0.0/8 via 172.16.1.1")
	frr := lab.StartFRR(t, router, "pimd", "interface site\n ip pim\n ip pim hello 1\n"+
		"interface lan\n ip pim\n ip pim hello 1\n ip igmp\n ip igmp query-max-response-time 10\n ip igmp query-interval 2\n"+
		"ip pim rp 172.16.1.9 224.0.0.0/4\nip msdp peer 172.16.1.1 source 172.16.1.9\n")
	a := lab.StartGateway(t, hostA, lab.CoreConfig(1, 2)+hostsVPN(1, "'hosts', 'site'",
		"rp.address = '172.16.1.9'\npim.igmp = 'hosts'\nmsdp = { local_address = '172.16.1.1', peer = [{ address = '172.16.1.9' }] }"))
	lab.StartGateway(t, hostB, lab.CoreConfig(2, 1)+hostsVPN(2, "'hosts'", ownRP))
	a.WaitUp(3)

	// FRR learns of the source from our Register, stops us, and announces it.
	inbound := lab.IP("239.2.2.2")
	lab.StartStream(t, near, lab.Camera.Group)
	lab.StartStream(t, far, inbound)
	waitForSender(t, a, lab.Camera.Group, "stopped")
	lab.Eventually(t, "FRR has announced the source", func() bool { return len(a.Sources("rp=172.16.1.9")) == 1 })
	atFar, atNear := lab.WatchGroup(t, far, lab.Camera.Group), lab.WatchGroup(t, near, inbound)
	atFar.ExpectEachOnce(0)
	atNear.ExpectEachOnce(0)

	lan.Attach(t, router, "lan 10.1.0.2/24")
	lab.Eventually(t, "the gateway has left both jobs to FRR", func() bool {
		return len(a.Senders("")) == 0 && regexp.MustCompile(`239.2.2.2 +any +not_dr .* 10.1.0.2\b`).MatchString(a.CLI("show", "groups"))
	})
	lab.Eventually(t, "FRR serves the receiver", func() bool {
		joins := a.Joins("source=10.2.0.10")
		return len(joins) == 1 && slices.Equal(joins[0].Receivers, []string{"site"})
	})
	atNear.ExpectEachOnce(len(atNear.Received()) + 10)
	atFar.ExpectUnbroken(0)

	frr.Stop(syscall.SIGTERM)
	waitForSender(t, a, lab.Camera.Group, "registering")
	atNear.ExpectEachOnce(len(atNear.Received()) + 10)
}

// One router has the source's LAN and the receiver's. It is the gateway, and then FRR.
func TestForwardingTimeToFirstPacket(t *testing.T) {
	if !*measureJoins && os.Getenv("SAGW_GUEST") == "" {
		t.Skip("a measurement, which -measure-joins turns on")
	}
	if !lab.InKernel(t) {
		return
	}
	machine, sender := gatewayWithHost(t, 1)
	receiver := hostOnLAN(t, machine, "viewers", 2)

	g := lab.StartGateway(t, machine, lab.CoreConfig(1)+hostsVPN(1, "'hosts', 'viewers'", "rp.address = '10.9.9.9'\npim.igmp = 'viewers'"))
	reportTimesToFirstPacket(t, "sagw", 1, sender, receiver)
	g.Stop(syscall.SIGTERM)

	frr := lab.StartFRR(t, machine, "pimd", "interface lo\n ip pim\ninterface hosts\n ip pim\ninterface viewers\n ip pim\n ip igmp\nip pim rp 10.9.9.9 224.0.0.0/4\n")
	frr.WaitFor("show ip igmp interface", "viewers")
	reportTimesToFirstPacket(t, "FRR", 2, sender, receiver)
}

func reportTimesToFirstPacket(t *testing.T, router string, round byte, sender, receiver lab.Host) {
	const trials = 9
	for _, firstByte := range []byte{239, 232} {
		var times []time.Duration
		for trial := range byte(trials) {
			times = append(times, timeToFirstPacket(t, sender, receiver, netip.AddrFrom4([4]byte{firstByte, 1, round, 1 + trial})))
		}
		slices.Sort(times)
		t.Logf("%s, groups in %d/8: median %v, from %v to %v", router, firstByte, times[trials/2], times[0], times[trials-1])
	}
}

// timeToFirstPacket joins a stream that has run for a second. The packets that a kernel has kept from then do not count.
func timeToFirstPacket(t *testing.T, sender, receiver lab.Host, group netip.Addr) time.Duration {
	const interval = 4 * time.Millisecond
	k := lab.NewTalker(t, sender, group, 16)
	for began := time.Now(); time.Since(began) < time.Second; time.Sleep(interval) {
		k.Send()
	}

	v := lab.WatchGroup(t, receiver, group)
	defer v.Leave()
	joined, firstNew := time.Now(), k.Number
	for !slices.ContainsFunc(v.Received(), func(number uint32) bool { return number >= firstNew }) {
		if time.Since(joined) > lab.Patience {
			t.Fatalf("no packet of %v came", group)
		}
		k.Send()
		time.Sleep(interval)
	}
	return time.Since(joined).Round(time.Millisecond)
}
