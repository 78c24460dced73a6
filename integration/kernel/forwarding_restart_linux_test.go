package kernel

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"sagw/integration/lab"
)

var (
	liveGroup  = lab.IP("232.1.1.1")
	staleGroup = lab.IP("232.9.9.9")
)

// attachSite makes a VRF device at a gateway, with one interface and on it a host at 10.<site>.0.10.
func attachSite(t *testing.T, gateway lab.Host, vrf string, table, site int) lab.Host {
	end := lab.NewHost(t)
	gateway.Shell(t, `ip -batch - <<END
link add %[1]s up type vrf table %[2]d
link add to-%[1]s master %[1]s type veth peer name lan netns %[4]s
link set to-%[1]s up
addr add 10.%[3]d.0.1/24 dev to-%[1]s
END`, vrf, table, site, end.Namespace)
	end.Shell(t, "ip addr add 10.%d.0.10/24 dev lan; ip link set lan up; ip route add default dev lan", site)
	return end
}

func vrfVPN(name string, site, vni int, more string) string {
	return fmt.Sprintf("[[vpn]]\nname = '%s'\nvrf = '%[1]s'\nrd = '%[2]d:%[3]d'\nroute_targets = '%[2]d:0'\nroute_import_id = %[2]d\n"+
		"pim = { interfaces = 'to-%[1]s', register_hold_time = 2 }\nforwarding.vni = %[4]d\n%[5]s\n", name, vni, site, vni+site, more)
}

// receivingVPN joins the camera's source in each of the groups.
func receivingVPN(name string, vni int, groups ...fmt.Stringer) string {
	var joins []string
	for _, group := range groups {
		joins = append(joins, fmt.Sprintf("{ source = '%v', group = '%v', interface = 'to-%s' }", lab.Camera.Source, group, name))
	}
	return vrfVPN(name, 2, vni, "joins.static = ["+strings.Join(joins, ", ")+"]")
}

func kernelEntries(t *testing.T, h lab.Host) string { return h.Shell(t, "ip mroute show table all") }

// expectNoForwarding waits until a host has no tunnel, entry or multicast routing socket, and nobody holds one for it.
func expectNoForwarding(t *testing.T, h lab.Host) {
	t.Helper()
	const leftovers = "ip link show type vxlan; ip mroute show table all; grep @sagw /proc/net/unix || true; " +
		"grep -v 0 /proc/sys/net/ipv4/conf/all/mc_forwarding || true"
	lab.Eventually(t, "nothing is left in the kernel", func() bool { return h.Shell(t, leftovers) == "" })
}

// Both VRFs have the same addresses and flows, so a packet that crossed between them would show as a duplicate.
func TestForwardingInTwoVRFsSurvivesRestarts(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	hostA, hostB := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, hostA, "core 192.0.2.1/24", hostB, "core 192.0.2.2/24")
	var viewers []*lab.Viewer
	for i, vrf := range []string{"blue", "red"} {
		lab.StartStream(t, attachSite(t, hostA, vrf, 10+i, 1), liveGroup)
		viewers = append(viewers, lab.WatchGroup(t, attachSite(t, hostB, vrf, 10+i, 2), liveGroup))
	}
	const prefix = "upstream = { announce = true, local = [{ prefix = '10.1.0.0/24' }] }"
	a := lab.StartGateway(t, hostA, lab.CoreConfig(1, 2)+vrfVPN("blue", 1, 1000, prefix)+vrfVPN("red", 1, 2000, prefix))
	b := lab.StartGateway(t, hostB, lab.CoreConfig(2, 1)+receivingVPN("blue", 1000, liveGroup, staleGroup)+receivingVPN("red", 2000, liveGroup))

	expectNoLoss := func(event string) {
		t.Helper()
		lab.Eventually(t, "both have sent End-of-RIB", func() bool {
			return a.Metric("sagw_bgp_holds_end_of_rib")+b.Metric("sagw_bgp_holds_end_of_rib") == 0
		})
		for _, v := range viewers {
			v.WaitForMore(15)
			v.ExpectUnbroken(0)
		}
		t.Logf("%s: none lost or repeated among %d packets", event, len(viewers[0].Received()))
	}
	expectNoLoss("the start")
	lab.ExpectText(t, kernelEntries(t, hostB), staleGroup.String())

	b.Write(lab.CoreConfig(2, 1) + receivingVPN("blue", 1000, liveGroup) + receivingVPN("red", 2000, liveGroup))
	for _, signal := range []syscall.Signal{syscall.SIGUSR2, syscall.SIGKILL} {
		for side, g := range []*lab.Gateway{a, b} {
			g.Stop(signal)
			viewers[0].WaitForMore(10) // with no gateway running
			g.Restart()
			expectNoLoss(fmt.Sprintf("%v at site %d", signal, side+1))
		}
		lab.Eventually(t, "the flow that is no longer joined has gone", func() bool {
			return !strings.Contains(kernelEntries(t, hostA)+kernelEntries(t, hostB), staleGroup.String())
		})
	}

	a.Stop(syscall.SIGTERM)
	b.Stop(syscall.SIGTERM)
	expectNoForwarding(t, hostA)
	expectNoForwarding(t, hostB)
}
