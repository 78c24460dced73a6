package kernel

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
)

// startExtranet has one site import the other's target, which imports nothing in return.
func (n *triangle) startExtranet(isFeed func(number int) bool) {
	for number := 1; number <= 3; number++ {
		targets := "route_targets = '1:0'\nimport_targets = '1:9'"
		if isFeed(number) {
			targets = "route_targets = '1:9'"
		}
		keys := ownRP + quickQueries + fmt.Sprintf("forwarding = { vni = %d, probe_interval = 0.5 }\n", number)
		config := strings.Replace(triangleConfig(number, keys), "route_targets = '1:0'", targets, 1)
		n.gateways[number] = lab.StartGateway(n.t, n.machines[number], config)
	}
	n.waitUntilElected()
}

// cutTunnel has the core drop the VXLAN packets between two gateways, and nothing else.
func (n *triangle) cutTunnel(from, to int) {
	n.core.Shell(n.t, fmt.Sprintf(`nft 'add table bridge cut; add chain bridge cut across { type filter hook forward priority 0; }
		add rule bridge cut across iifname to%d oifname to%d meta l4proto udp drop'`, from, to))
}

func TestForwardingInAnExtranetMovesTheDRRoleOffADeadTunnel(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	lab.Need(t, "nft")
	n := newTriangle(t)
	n.startExtranet(func(number int) bool { return number == 3 })
	v := lab.StartViewer(t, n.near, lab.Camera.Group, false)
	lab.StartStream(t, n.far, lab.Camera.Group)
	v.WaitForMore(25)

	n.cutTunnel(3, 2)
	lab.Eventually(t, "the DR yields", func() bool { return !standsForDR(n.gateways[2]) })
	lab.Eventually(t, "packets come once", func() bool { return comesOnce(v) })
	lab.Throughout(t, 3*time.Second, "it goes on yielding", func() bool { return !standsForDR(n.gateways[2]) })

	n.core.Shell(t, "nft delete table bridge cut")
	lab.Eventually(t, "the DR returns", func() bool { return standsForDR(n.gateways[2]) })
	lab.Eventually(t, "packets come once", func() bool { return comesOnce(v) })
}

func TestForwardingInAnExtranetAvoidsADeadPEAcrossARestart(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	lab.Need(t, "nft")
	n := newTriangle(t)
	n.startExtranet(func(number int) bool { return number != 3 })
	receiver := n.gateways[3]
	isJoinedAt := func(number int) bool {
		joins := receiver.Joins("")
		return len(joins) == 1 && joins[0].RD == fmt.Sprint("1:", number) && joins[0].Forwarded != nil
	}
	v := lab.WatchGroup(t, n.far, channels[0])
	lab.StartStream(t, n.near, channels[0])
	lab.Eventually(t, "the flow is joined at gateway 2", func() bool { return isJoinedAt(2) })
	v.WaitForMore(25)

	n.cutTunnel(2, 3)
	lab.Eventually(t, "the join moves", func() bool { return isJoinedAt(1) })
	v.WaitForMore(25)
	from := len(v.Received())
	receiver.Stop(syscall.SIGUSR2)
	receiver.Restart()
	lab.Eventually(t, "the new process has joined", func() bool { return isJoinedAt(1) })
	v.WaitForMore(50)
	v.ExpectUnbroken(from)
}
