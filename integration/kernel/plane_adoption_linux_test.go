package kernel

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/fib"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

func TestKernelPlaneAdoptsUntilStaleIsRemoved(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	a, b := newPlanePair(t)
	a.host.Shell(t, "ip link add spare master blue type veth peer name unused; ip link set spare up")
	a.interfaces = []string{"to-blue", "spare"}
	a.flows[staleFlow] = toCore
	a.endpoints = append(a.endpoints, tunnel.Endpoint{Address: lab.IP("192.0.2.9"), Label: a.config.Label})
	a.mustReconcile()
	b.mustReconcile()
	if a.HasAdopted() {
		t.Error("a first start adopted flows")
	}
	lab.StartStream(t, a.end, liveGroup)
	v := lab.WatchGroup(t, b.end, liveGroup)
	v.WaitForMore(5)
	kernel := func() string {
		return a.host.Shell(t, "ip mroute show table all; bridge fdb show dev sagw1001")
	}

	// The successor knows of a local receiver, and not yet of the other site.
	a.leave()
	a.endpoints = nil
	a.flows[liveFlow] = fib.Entry{In: fib.SitePort("to-blue"), Out: []fib.Port{fib.SitePort("spare")}}
	a.flows[staleFlow] = fib.Entry{}
	a.mustReconcile()
	v.WaitForMore(5)
	lab.ExpectText(t, kernel(), `232.1.1.1\) +Iif: to-blue +Oifs: sagw1001 spare `, `232.9.9.9\) +Iif: to-blue +Oifs: sagw1001 `, "dst 192.0.2.9")
	if !a.HasAdopted() {
		t.Error("the flows do not count as adopted")
	}

	a.floodTo(b)
	a.mustReconcile()
	lab.Check(t, a.SetFlow(liveFlow, toCore))
	lab.Check(t, a.RemoveStale())
	v.WaitForMore(5)
	v.ExpectUnbroken(0)
	lab.ExpectText(t, kernel(), `\A\S+232.1.1.1\) +Iif: to-blue +Oifs: sagw1001 +State.*\n.* dst 192.0.2.2 vni 1002 .*\n\z`)
	if a.HasAdopted() {
		t.Error("flows still count as adopted")
	}

	// An interface that gets the number of one that has left the config must not get its flows.
	b.leave()
	b.host.Shell(t, "ip link add spare master blue type veth peer name unused; ip link set spare up")
	b.interfaces = []string{"spare"}
	b.mustReconcile()
	if strings.Contains(kernelEntries(t, b.host), "spare") {
		t.Error("the new interface inherited a flow")
	}
}

func TestKernelPlaneTakesNoAdoptedFlowOnceAnImportIsGone(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	a, b := newPlanePair(t)
	targets := []rpec.Community{rpec.AddressTarget(lab.IP("192.0.2.1"), 1), rpec.AddressTarget(lab.IP("192.0.2.1"), 2)}
	restartWith := func(imports []rpec.Community) (lostOne bool) {
		b.leave()
		clear(b.flows)
		b.mustReconcile()
		lostOne, err := b.SetImports(imports)
		lab.Check(t, err)
		return lostOne
	}
	a.mustReconcile()
	b.mustReconcile()
	k, v := lab.NewTalker(t, a.end, liveGroup, 16), lab.WatchGroup(t, b.end, liveGroup)
	if restartWith(targets[:1]) || restartWith(targets) {
		t.Error("a new import counts as a lost one")
	}
	deliverOneByOne(t, k, v, 1)

	if !restartWith(targets[1:]) {
		t.Error("the lost import is not noticed")
	}
	k.Send()
	lab.Throughout(t, settleTime, "the adopted flow is dropped", func() bool { return len(v.Received()) == 1 })
}

//rfc:7348 [5] The outer UDP checksum is zero. The test reads the device's setting, not a packet
func TestKernelPlaneClearsAwayLeftovers(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	s := newPlaneSite(t, 1)
	s.flows[liveFlow] = toCore
	tunnels := func() string { return s.host.Shell(t, "ip -d -o link show type vxlan") }

	// What the last release leaves when it is killed.
	s.host.Shell(t, "ip link add sagw1001 master blue type vxlan id 1001 local 192.0.2.1 dstport 4789 udpcsum nolearning; ip link set sagw1001 alias 'made by sagw'")
	s.mustReconcile()
	lab.ExpectText(t, tunnels(), " noudpcsum ")

	// A holder that is killed is replaced.
	first := holderPID(t, s)
	if first == 0 {
		t.Fatal("no holder runs")
	}
	lab.Check(t, syscall.Kill(first, syscall.SIGKILL))
	lab.Eventually(t, "another holder runs", func() bool {
		s.mustReconcile()
		pid := holderPID(t, s)
		return pid != 0 && pid != first
	})

	s.leave()
	clear(s.flows)
	s.config.Label = 1005
	s.config.RestartTime = time.Second
	lab.Eventually(t, "the new holder has handed over", func() bool { return s.reconcile() == nil })
	lab.ExpectText(t, tunnels(), `\A\d+: sagw1005: .*\n\z`)
	lab.ExpectText(t, kernelEntries(t, s.host), "Oifs: sagw1005 ")

	s.leave() // and nobody comes back
	expectNoForwarding(t, s.host)
	expectNoGuard(t, s.host)
}

func expectNoGuard(t *testing.T, h lab.Host) {
	t.Helper()
	lab.Eventually(t, "the guard's table and rules have gone", func() bool {
		left := h.Shell(t, "nft list tables; ip -4 rule; ip -6 rule")
		return !strings.Contains(left, "sagw_") && !strings.Contains(left, "fwmark")
	})
}

// holderPID returns the process in the site's namespace that holds its multicast routing socket, or zero.
func holderPID(t *testing.T, s *planeSite) (pid int) {
	for field := range strings.FieldsSeq(lab.Loopback.Shell(t, "ip netns pids "+s.host.Namespace)) {
		command, _ := os.ReadFile("/proc/" + field + "/cmdline")
		if string(command) == "sagw-holder\x00" {
			pid, _ = strconv.Atoi(field)
		}
	}
	return pid
}
