package kernel

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/pim"
)

// longestDoubling is five times the 3 s in which the kernel reports one packet on the wrong interface.
const longestDoubling = 15 * time.Second

// Two routers on the LAN join a flow at different gateways. The kernel of the Assert winner goes on forwarding without it.
func TestForwardingWhenTheAssertWinnerStops(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	n := newTriangle(t)
	n.near.IP(t, "address add 10.1.0.11/24 dev lan")
	n.start(func(number int) string { return fmt.Sprint("pim.hello_interval = 1\nforwarding.vni = ", number) })
	loser, winner := n.gateways[1], n.gateways[2]
	join := pim.GroupSet{Group: liveGroup, Joins: []pim.Source{{Address: lab.IP("10.3.0.10")}}}
	lab.NewNeighbor(t, n.near, "lan", lab.IP("10.1.0.10")).Ask(lab.IP("10.1.0.1"), join)
	v := lab.StartViewer(t, n.near, liveGroup, false)
	lab.StartStream(t, n.far, liveGroup)

	loserForwards := func() bool {
		joins := loser.Joins("")
		return len(joins) == 1 && joins[0].Forwarded != nil
	}
	lab.Eventually(t, "the first gateway forwards", loserForwards)
	for _, stop := range []struct {
		name   string
		befall func()
	}{
		{"a restart by SIGUSR2", func() { winner.Stop(syscall.SIGUSR2); winner.Restart() }},
		{"death", func() { winner.Stop(syscall.SIGKILL) }},
	} {
		lab.NewNeighbor(t, n.near, "lan", lab.IP("10.1.0.11")).Ask(lab.IP("10.1.0.2"), join)
		lab.Eventually(t, "the lower address has lost", func() bool { return !loserForwards() })
		v.WaitForMore(5)
		from := len(v.Received())

		stop.befall()
		lab.Eventually(t, "the loser has taken over", loserForwards)
		lab.Eventually(t, "packets come once after "+stop.name, func() bool { return comesOnce(v) })
		doubling := v.TimeOfRepeats(from)
		lost, repeated := damage(v.Received()[from:])
		t.Logf("after %s, packets came twice for %v: %d repeated, %d lost", stop.name, doubling, repeated, lost)
		if doubling > longestDoubling {
			t.Errorf("that is more than %v", longestDoubling)
		}
	}
}

// comesOnce reports whether none of the next packets is missing or repeated.
func comesOnce(v *lab.Viewer) bool {
	from := len(v.Received())
	v.WaitForMore(25)
	lost, repeated := damage(v.Received()[from:])
	return lost+repeated == 0
}
