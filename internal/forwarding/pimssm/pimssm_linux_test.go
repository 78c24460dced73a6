package pimssm

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/carrier/carriertest"
	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

var (
	check, expect, expectProblem = kerneltest.Check, kerneltest.Expect, kerneltest.ExpectProblem

	pe1, pe2, pe3 = carriertest.PE1, carriertest.PE2, carriertest.PE3
	flow4, flow6  = carriertest.Flow4, carriertest.Flow6
)

var blue = tunnel.Config{Kind: tunnel.PIMSSM, Local: pe1, Group: group(1), CoreInterface: "core", MTU: 1500}

const blueDevice = "sagwge8000001"

func group(n byte) netip.Addr { return netip.AddrFrom4([4]byte{232, 0, 0, n}) }

func tree(root netip.Addr, n byte) tunnel.Endpoint {
	return tunnel.Endpoint{Address: root, Group: group(n)}
}

func from(inclusive, selective tunnel.Endpoint) carrier.Legs {
	return carrier.Legs{From: tunnel.Feed{Inclusive: inclusive, Selective: selective, Sender: tunnel.SenderAt(inclusive), IsLocal: inclusive.Address == pe1}}
}

func arrives(g *carriertest.Gateway, sg mcast.SG, on tunnel.Endpoint) []string {
	return g.Core().Receive("sagw-gre", kerneltest.Packet{SG: sg, OuterSource: on.Address, OuterDestination: on.Group})
}

func start(t *testing.T) (*carriertest.Gateway, carrier.Carrier) {
	g := carriertest.NewGateway(t, Kind)
	g.Core().AddLink("core")
	return g, g.Open(blue, host.Link{})
}

func TestAFlowIsSentOnOneTree(t *testing.T) {
	g, c := start(t)
	check(t, c.SetFlow(flow4, carrier.Legs{IsInclusive: true}))
	check(t, c.SetFlow(flow6, carrier.Legs{To: []tunnel.Endpoint{tree(pe1, 9)}}))
	expect(t, "inclusive", g.Core().Transmit(blueDevice, flow4), "to 232.0.0.1")
	expect(t, "selective", g.Core().Transmit(blueDevice, flow6), "to 232.0.0.9")
	g.ExpectNoChange(c)

	check(t, c.SetFlow(flow4, carrier.Legs{}))
	expect(t, "ended", g.Core().Transmit(blueDevice, flow4))
}

func TestTreesAreJoinedForMembersAndFlows(t *testing.T) {
	g, c := start(t)
	check(t, c.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{tree(pe2, 1)}, IPv6: []tunnel.Endpoint{tree(pe3, 1)}}))
	inclusiveTrees := []string{"(192.0.2.2, 232.0.0.1) on core", "(192.0.2.3, 232.0.0.1) on core"}
	expect(t, "the members' trees", g.Core().Trees(), inclusiveTrees...)
	expect(t, "a flow that is not joined", arrives(g, flow4, tree(pe2, 1)))

	check(t, c.SetFlow(flow4, from(tree(pe2, 1), tree(pe2, 9))))
	check(t, c.SetFlow(flow6, from(tree(pe3, 1), tunnel.Endpoint{})))
	expect(t, "with a selective one", g.Core().Trees(), inclusiveTrees[0], "(192.0.2.2, 232.0.0.9) on core", inclusiveTrees[1])
	expect(t, "on the inclusive tree", arrives(g, flow4, tree(pe2, 1)), "into "+blueDevice)
	expect(t, "on the selective tree", arrives(g, flow4, tree(pe2, 9)), "into "+blueDevice)
	expect(t, "from the root of another flow", arrives(g, flow4, tree(pe3, 1)))

	check(t, c.SetFlow(flow4, carrier.Legs{}))
	expect(t, "after the prune", g.Core().Trees(), inclusiveTrees...)
	g.Remove(c)
	expect(t, "after the VPN", g.Core().Trees())
}

func TestAnotherVPNOfTheGatewayGetsTheFlowWithoutTheCore(t *testing.T) {
	g, c := start(t)
	red := blue
	red.Group = group(2)
	other := g.Open(red, g.Core().AddVRF("red", 20))
	check(t, c.SetFlow(flow4, carrier.Legs{IsInclusive: true}))
	check(t, other.SetFlow(flow4, from(blue.Own(), tunnel.Endpoint{})))
	expect(t, "the copies", g.Core().Transmit(blueDevice, flow4), "into sagwge8000002", "to 232.0.0.1")
	expect(t, "the trees", g.Core().Trees())
}

func TestAdoptedTreesAreJoinedBeforeBGPIsUp(t *testing.T) {
	g, c := start(t)
	check(t, c.SetFlow(flow4, from(tree(pe2, 1), tunnel.Endpoint{})))
	check(t, c.SetFlow(flow6, from(blue.Own(), tunnel.Endpoint{})))
	g.Restart()
	expect(t, "without a process", g.Core().Trees())

	c = g.Open(blue, host.Link{})
	expect(t, "adopted", g.Core().Trees(), "(192.0.2.2, 232.0.0.1) on core")
	_, err := c.SetImports(carriertest.Targets(1))
	check(t, err)
	expect(t, "the adopted flow", arrives(g, flow4, tree(pe2, 1)), "into "+blueDevice)

	check(t, c.RemoveStale())
	expect(t, "stale", g.Core().Trees())
	expect(t, "the stale flow", arrives(g, flow4, tree(pe2, 1)))
}

func TestTheCoreInterfaceIsCheckedAndFollowed(t *testing.T) {
	g, c := start(t)
	g.Refuse("JoinTree", unix.ENOBUFS)
	expectProblem(t, c.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{tree(pe2, 1)}}), "joining the tree (192.0.2.2, 232.0.0.1)")
	check(t, c.Repair())
	g.Refuse("JoinTree", nil)

	g.Core().Link("core").RawFlags = unix.IFF_UP
	expectProblem(t, c.Repair(), "core_interface core is down")
	g.Core().Link("core").Name = "old"
	expectProblem(t, c.Repair(), "core_interface core: ")
	expect(t, "the trees", g.Core().Trees(), "(192.0.2.2, 232.0.0.1) on old")

	g.Core().AddLink("core")
	expectProblem(t, c.Repair(), "192.0.2.1 must be an address of core_interface core")
	expect(t, "the trees on the new interface", g.Core().Trees(), "(192.0.2.2, 232.0.0.1) on core")
}

func TestMembersAreBounded(t *testing.T) {
	g, c := start(t)
	all := carriertest.ManyEndpoints(maxTrees+1, group(1))
	expectProblem(t, c.SetMembers(tunnel.Members{IPv4: all}), "the VPN has its limit of 1024 trees")
	if got := len(g.Core().Trees()); got != maxTrees {
		t.Errorf("%d are served", got)
	}

	// The one that was left out gets the room that the others leave.
	for _, members := range [][]tunnel.Endpoint{all[1:], all[:1], nil} {
		check(t, c.SetMembers(tunnel.Members{IPv4: members}))
		if got := len(g.Core().Trees()); got != len(members) {
			t.Errorf("%d members: %d are served", len(members), got)
		}
	}
}

// The next release knows a filter by its cookie, and replaces one whose checksum differs.
func TestFiltersAreThoseThatAnUpgradeFinds(t *testing.T) {
	if binary.NativeEndian.Uint16([]byte{1, 0}) != 1 {
		t.Skip("the checksums are those of a little-endian machine")
	}
	g, c := start(t)
	check(t, c.SetFlow(flow4, carrier.Legs{IsInclusive: true}))
	check(t, c.SetFlow(flow6, carrier.Legs{From: tunnel.Feed{Inclusive: tree(pe2, 2), Sender: tunnel.Sender{2, 0, 0, 0, 0, 2}, IsLocal: true}}))
	expect(t, "the gate", g.Core().Filters("sagwge8000001"),
		"0/11 00000001633e45ed20814d14efad88d1", // the flow (2001:db8:1::10, ff3e::1)
		"0/20 00000001288a5721f1fa0fde6cf5851d", // checked packets
	)
	expect(t, "outbound", g.Core().Filters("sagwge8000001p"),
		"0/10 000000020c5fc519c0cc7bc4848904ec", // the flow (10.1.0.10, 232.1.1.1)
		"0/10 00000002283f4093bcf29fa219e57700", // the probes
	)
	expect(t, "inbound", g.Core().Filters("sagw-gre"),
		"0/1 00000002c29fa6f759ccc4ad9869f648",         // the tree (192.0.2.2, 232.0.0.2)
		"164414637/1 0000000246d62022dba08bf5a100bf9a", // the copy in chain 164414637
		"164414637/2 0000000271674819d28daffabbeab89c", // the end of chain 164414637
	)
}
