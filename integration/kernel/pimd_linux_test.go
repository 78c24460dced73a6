package kernel

import (
	"fmt"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/vpn/rp/rpmap"
)

// pimdRouter makes pimd the router between a host on "lan" and a gateway on "site". Every gateway is the RP.
func pimdRouter(t *testing.T, n int, gateway lab.Host) (end lab.Host, pimd *lab.PIMD) {
	end, h := routedSite(t, n, gateway)
	// With IGMPv3 this version takes some 45 s to prune after a receiver has left.
	return end, lab.StartPIMD(t, h, "phyint lan igmpv2\nrp-address 10.9.9.9 224.0.0.0/4")
}

func TestForwardingBetweenPIMDRouters(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	hostA, hostB, blueA, blueB := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, hostA, "core 192.0.2.1/24", hostB, "core 192.0.2.2/24")
	sender, firstHop := pimdRouter(t, 1, blueA)
	receiver, lastHop := pimdRouter(t, 2, blueB)
	a := lab.StartGateway(t, hostA, lab.CoreConfig(1, 2)+forwardingVPN("blue", 1, 1000, blueA, anycastRP, sourcePrefix, "joins.prune_delay = 1"))
	b := lab.StartGateway(t, hostB, lab.CoreConfig(2, 1)+forwardingVPN("blue", 2, 1000, blueB, anycastRP))
	a.WaitUp(2)
	b.WaitUp(2)
	firstHop.WaitForNeighbor(lab.IP("172.16.1.1"))
	lastHop.WaitForNeighbor(lab.IP("172.16.2.1"))

	// The first hop registers the source, and obeys the Register-Stop.
	lab.StartStream(t, sender, lab.Camera.Group)
	b.WaitSources(1)
	registers := func() uint64 { return a.VPN().PIMReceived["register"] }
	lab.Eventually(t, "a second passes without a Register", func() bool {
		before := registers()
		time.Sleep(time.Second)
		return registers() == before
	})

	// The last hop joins the shared tree, and the first hop takes the gateway's join.
	v := lab.WatchGroup(t, receiver, lab.Camera.Group)
	v.ExpectEachOnce(queuedAtRouter)
	lab.ExpectText(t, b.CLI("show", "joins"), fmt.Sprintf(`%v, %v\) +joined +site +PE 192.0.2.1 `, lab.Camera.Source, lab.Camera.Group))

	v.Leave()
	lab.Eventually(t, "the join has gone", func() bool { return len(a.Joins("")) == 0 })
	crossed := a.VPN().Forwarded["to_core"]
	lab.Throughout(t, time.Second, "nothing crosses the core", func() bool { return a.VPN().Forwarded["to_core"] == crossed })
}

// pimd hands its Bootstrap message to a new neighbour by unicast, so the test need not wait a minute for the next one.
//
//rfc:5059 [3.1.3, 3.5] No-Forward and unicast messages are taken only at startup
func TestKernelLearnsRPsFromPIMD(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	host, site, lan := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, host, "site 172.16.0.1/24", site, "site 172.16.0.2/24")
	lab.Link(t, site, "lan 10.1.0.1/24", lan, "lan 10.1.0.10/24")
	host.Shell(t, "ip link add blue type vrf table 7; ip link set blue up; ip link set site master blue")
	host.Shell(t, "ip route add 10.1.0.0/16 via 172.16.0.2 vrf blue")
	lab.StartPIMD(t, site, "bsr-candidate 10.1.0.1 priority 5\nrp-candidate 10.1.0.1 time 10 priority 20\ngroup-prefix 239.0.0.0 masklen 8")

	// Nothing shows when pimd has taken its own RP into the set. So the gateway comes anew until it is told of that.
	config := lab.CoreConfig(1) + lab.LearningVPN + "vrf = 'blue'\npim.interfaces = 'site'\n"
	g := lab.StartGateway(t, host, lab.CoreConfig(1))
	lab.Eventually(t, "the gateway learns pimd's RP", func() bool {
		g.Reload(lab.CoreConfig(1))
		g.Reload(config)
		time.Sleep(time.Second)
		return g.VPN().RPMappings["bsr"] > 0
	})
	lab.ExpectText(t, g.CLI("show", "rps", "--group", "239.1.1.1"), `^blue +239.0.0.0/8 +10.1.0.1 +bsr +10.1.0.1 +20 `,
		"The elected BSR is 10.1.0.1, with priority 5", "Group 239.1.1.1 has RP 10.1.0.1")

	// Auto-RP's socket works inside a VRF too.
	lab.SendAutoRP(t, site, "172.16.0.2", rpmap.AutoRPGroup, "10.1.0.2", lab.AutoRPRange("238.0.0.0/8", false))
	lab.Eventually(t, "the gateway learns the agent's RP", func() bool { return g.VPN().RPMappings["auto_rp"] == 1 })
}
