package mpls

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/carrier/carriertest"
	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/forwarding/tc"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

var (
	check, expect, expectProblem = kerneltest.Check, kerneltest.Expect, kerneltest.ExpectProblem

	pe1, pe2, pe3, pe4 = carriertest.PE1, carriertest.PE2, carriertest.PE3, carriertest.PE4
	flow4, flow6       = carriertest.Flow4, carriertest.Flow6
)

var (
	blue, red = configFor(100), configFor(101)
	inclusive = carrier.Legs{IsInclusive: true}
)

func configFor(label uint32) tunnel.Config {
	return tunnel.Config{Kind: tunnel.MPLSUDP, Local: pe1, Label: label, Port: 6635, MTU: 1500}
}

func at(pe netip.Addr, label uint32) tunnel.Endpoint {
	return tunnel.Endpoint{Address: pe, Label: label}
}

func toLeaves(leaves ...tunnel.Endpoint) carrier.Legs { return carrier.Legs{To: leaves} }

// from takes a flow from a PE, under a label of ours.
func from(pe netip.Addr, label uint32) carrier.Legs {
	return carrier.Legs{From: tunnel.Feed{Inclusive: at(pe, label), Sender: tunnel.SenderAt(at(pe, 0))}}
}

func arrives(g *carriertest.Gateway, sg mcast.SG, pe netip.Addr, label uint32) []string {
	return g.Core().Receive("sagw-mpls", kerneltest.Packet{SG: sg, Label: label, OuterSource: pe, OuterDestination: pe1})
}

func sends(g *carriertest.Gateway, sg mcast.SG) []string { return g.Core().Transmit("sagwm100", sg) }

func start(t *testing.T) (*carriertest.Gateway, carrier.Carrier) {
	g := carriertest.NewGateway(t, Kind)
	return g, g.Open(blue, host.Link{})
}

func TestEachMemberOfTheFamilyGetsACopy(t *testing.T) {
	g, c := start(t)
	check(t, c.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{at(pe2, 200), at(pe3, 300)}, IPv6: []tunnel.Endpoint{at(pe2, 206)}}))
	expect(t, "a flow that is not set", sends(g, flow4))

	check(t, c.SetFlow(flow4, inclusive))
	check(t, c.SetFlow(flow6, inclusive))
	expect(t, "IPv4", sends(g, flow4), "to 192.0.2.2 label 200", "to 192.0.2.3 label 300")
	expect(t, "IPv6", sends(g, flow6), "to 192.0.2.2 label 206")
	g.ExpectNoChange(c)

	check(t, c.SetFlow(flow4, carrier.Legs{}))
	expect(t, "a flow that has ended", sends(g, flow4))
}

func TestNoPacketIsLostOrDoubledWhileCopiesChange(t *testing.T) {
	g, c := start(t)
	check(t, c.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{at(pe2, 200), at(pe3, 300)}}))
	check(t, c.SetFlow(flow4, inclusive))
	filters := len(g.Core().Filters("sagwm100p"))
	g.AfterChange = func() {
		copies := strings.Join(sends(g, flow4), ", ")
		if strings.Count(copies, "192.0.2.2") != 1 || strings.Count(copies, "192.0.2.3") > 1 {
			t.Errorf("between two changes, a packet goes %s", copies)
		}
	}

	check(t, c.SetFlow(flow4, toLeaves(at(pe2, 201), at(pe4, 401))))
	expect(t, "selective", sends(g, flow4), "to 192.0.2.2 label 201", "to 192.0.2.4 label 401")
	check(t, c.SetFlow(flow4, toLeaves(at(pe2, 201))))
	expect(t, "with a leaf less", sends(g, flow4), "to 192.0.2.2 label 201")
	check(t, c.SetFlow(flow4, inclusive))
	check(t, c.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{at(pe2, 200), at(pe3, 333)}}))
	expect(t, "with a new label", sends(g, flow4), "to 192.0.2.2 label 200", "to 192.0.2.3 label 333")
	if len(g.Core().Filters("sagwm100p")) != filters {
		t.Errorf("the flow's own chain is left: %q", g.Core().Filters("sagwm100p"))
	}
}

func TestFlowsWithOneHashGetAChainEach(t *testing.T) {
	g, c := start(t)
	byChain := map[tc.ID]mcast.SG{}
	var first, second mcast.SG
	for second = flow4; ; second.Source = second.Source.Next() {
		chain := tc.IDOf(tc.FlowPurpose(second)) % tc.LastChain
		first = byChain[chain]
		if first.Source.IsValid() {
			break
		}
		byChain[chain] = second
	}
	check(t, c.SetFlow(first, toLeaves(at(pe2, 200))))
	check(t, c.SetFlow(second, toLeaves(at(pe3, 300))))
	expect(t, "the first", sends(g, first), "to 192.0.2.2 label 200")
	expect(t, "the second", sends(g, second), "to 192.0.2.3 label 300")
}

func TestAFlowIsTakenFromItsUpstreamPEAlone(t *testing.T) {
	for _, sg := range []mcast.SG{flow4, flow6} {
		g, c := start(t)
		g.Open(red, g.Core().AddVRF("red", 20))
		expect(t, "before the join", arrives(g, sg, pe2, 100))

		check(t, c.SetFlow(sg, from(pe2, 100)))
		expect(t, "from upstream", arrives(g, sg, pe2, 100), "into sagwm100")
		expect(t, "from another PE", arrives(g, sg, pe3, 100))
		expect(t, "under another VPN's label", arrives(g, sg, pe2, 101))

		check(t, c.SetFlow(sg, from(pe3, 5000)))
		expect(t, "under the label of a Leaf route", arrives(g, sg, pe3, 5000), "into sagwm100")
		expect(t, "from the last upstream", slices.Concat(arrives(g, sg, pe2, 100), arrives(g, sg, pe2, 5000)))

		check(t, c.SetFlow(sg, carrier.Legs{}))
		expect(t, "after the prune", arrives(g, sg, pe3, 5000))
	}
}

func TestRestartKeepsFlowsUntilStaleIsRemoved(t *testing.T) {
	g, c := start(t)
	check(t, c.SetFlow(flow4, toLeaves(at(pe2, 200))))
	check(t, c.SetFlow(flow6, from(pe3, 100)))
	g.Restart()
	g.AfterChange = func() {
		expect(t, "sent", sends(g, flow4), "to 192.0.2.2 label 200")
		expect(t, "taken", arrives(g, flow6, pe3, 100), "into sagwm100")
	}

	// The join is heard of before any member, so the inclusive chain may still lack the leaf.
	c = g.Open(blue, host.Link{})
	check(t, c.SetFlow(flow4, inclusive))
	check(t, c.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{at(pe3, 300)}}))
	check(t, c.SetFlow(flow6, carrier.Legs{}))
	g.AfterChange()

	g.AfterChange = nil
	check(t, c.RemoveStale())
	expect(t, "sent in the end", sends(g, flow4), "to 192.0.2.3 label 300")
	expect(t, "taken in the end", arrives(g, flow6, pe3, 100))
}

func TestNoAdoptedFlowIsTakenOnceAnImportIsGone(t *testing.T) {
	g, c := start(t)
	_, err := c.SetImports(carriertest.Targets(1, 2))
	check(t, errors.Join(err, c.SetFlow(flow4, from(pe2, 100))))
	g.Restart()

	c = g.Open(blue, host.Link{})
	lostOne, err := c.SetImports(carriertest.Targets(1))
	if !lostOne || err != nil {
		t.Errorf("lost one: %t, %v", lostOne, err)
	}
	expect(t, "the adopted flow", arrives(g, flow4, pe2, 100))
}

func TestRepairRestoresDevicesAndFilters(t *testing.T) {
	g, c := start(t)
	check(t, c.SetFlow(flow4, toLeaves(at(pe2, 200))))
	check(t, c.SetFlow(flow6, from(pe3, 5000)))
	for name, damage := range map[string]func(){
		"the receiver deleted": func() { g.Core().DeleteLink("sagw-mpls") },
		"the sender deleted":   func() { g.Core().DeleteLink(senderFor(blue).Name) },
		"the end's filters":    func() { g.Core().DeleteQdisc("sagwm100p") },
		"the gate":             func() { g.Core().DeleteQdisc("sagwm100") },
		"the end down":         func() { g.Core().Link("sagwm100p").RawFlags = 0 },
	} {
		damage()
		check(t, c.Repair())
		expect(t, name, sends(g, flow4), "to 192.0.2.2 label 200")
		expect(t, name, arrives(g, flow6, pe3, 5000), "into sagwm100")
		expect(t, name, arrives(g, mcast.SG{Source: flow6.Source.Next(), Group: flow6.Group}, pe3, 5000))
	}
}

func TestWhatIsInTheWayIsNamed(t *testing.T) {
	for problem, arrange := range map[string]func(*carriertest.Gateway){
		"has UDP port 6635": func(g *carriertest.Gateway) {
			check(t, g.Core().Netlink().FouAdd(netlink.Fou{Port: 6635, Protocol: unix.IPPROTO_GRE}))
		},
		"tunl0 is up":                          func(g *carriertest.Gateway) { g.Core().AddLink("tunl0") },
		"sagw-mpls: it exists and is not ours": func(g *carriertest.Gateway) { g.Core().AddLink("sagw-mpls") },
		"the kernel lacks the module sit":      func(g *carriertest.Gateway) { g.Refuse("RTM_NEWLINK", unix.EOPNOTSUPP) },
		"no second device beside another sit":  func(g *carriertest.Gateway) { g.Refuse("RTM_NEWLINK", unix.EEXIST) },
		"needs the modules nf_tables":          func(g *carriertest.Gateway) { g.Refuse("Flush", unix.EOPNOTSUPP) },
		"another VPN of this machine has label ": func(g *carriertest.Gateway) {
			other, err := g.TryOpen(blue, "elsewhere", host.Link{})
			check(t, errors.Join(err, other.Repair()))
			g.Core().Link("sagwm100p").Name = "renamed"
		},
	} {
		g := carriertest.NewGateway(t, Kind)
		arrange(g)
		c, err := g.TryOpen(blue, "", host.Link{})
		check(t, err)
		expectProblem(t, c.Repair(), problem)
	}
}

func TestMembersAreBounded(t *testing.T) {
	g, c := start(t)
	check(t, c.SetFlow(flow4, inclusive))
	all := carriertest.ManyEndpoints(maxCopies+1, netip.Addr{})
	expectProblem(t, c.SetMembers(tunnel.Members{IPv4: all}), "1025 PEs want a copy of a packet, and only 1024 get one")
	if got := len(sends(g, flow4)); got != maxCopies {
		t.Errorf("%d are served", got)
	}

	// The one that was left out gets the room that the others leave.
	for _, members := range [][]tunnel.Endpoint{all[1:], all[:1], nil} {
		check(t, c.SetMembers(tunnel.Members{IPv4: members}))
		if got := len(sends(g, flow4)); got != len(members) {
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
	sender := tunnel.Sender{2, 0, 0, 0, 0, 2}
	check(t, c.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{at(pe2, 200)}}))
	check(t, c.SetFlow(flow4, carrier.Legs{IsInclusive: true, From: tunnel.Feed{Inclusive: at(pe2, 100), Sender: sender}}))
	check(t, c.SetFlow(flow6, carrier.Legs{To: []tunnel.Endpoint{at(pe3, 300)}, From: tunnel.Feed{Selective: at(pe2, 5000), Sender: sender}}))

	expect(t, "the devices", g.Core().Links(), "sagw-mpls", "sagwm100", "sagwm100p", "sagwua7398f43")
	expect(t, "the end's alias", []string{g.Core().Link("sagwm100p").Alias}, "made by sagw, uses sagw-mpls sagwua7398f43")
	expect(t, "the gate", g.Core().Filters("sagwm100"),
		"0/10 000000010c5fc519c0cc7bc475983cc9", // the flow (10.1.0.10, 232.1.1.1)
		"0/11 00000001633e45ed20814d14e2fa76ba", // the flow (2001:db8:1::10, ff3e::1)
		"0/20 00000001288a5721f1fa0fde6cf5851d", // checked packets
	)
	expect(t, "outbound", g.Core().Filters("sagwm100p"),
		"0/10 000000010c5fc519c0cc7bc4481ab3fc",       // the flow (10.1.0.10, 232.1.1.1)
		"0/10 00000001283f4093bcf29fa2f8e7b11f",       // the probes
		"0/11 00000001633e45ed20814d14c296acf6",       // the flow (2001:db8:1::10, ff3e::1)
		"1/3 000000011237ae59c5ab1d3d9e9f3c81",        // the copy to 192.0.2.2 with label 200 in chain 1
		"73772105/3 000000010cc44e929aba80d36ced1558", // the copy to 192.0.2.3 with label 300 in chain 73772105
	)
	expect(t, "inbound", g.Core().Filters("sagw-mpls"),
		"0/1 000000018a29c84b7c80566a0644f3a4",         // the VPN's label
		"0/2 000000012c82cda311f72a15f1a3562c",         // the label 5000 from 192.0.2.2
		"1/10 000000010c5fc519c0cc7bc4d00aebc1",        // the flow (10.1.0.10, 232.1.1.1)
		"1/12 0000000122510be68e4c52d210b2fb9c",        // the probes
		"1/2 0000000139bf44a738d5059df05905d5",         // the label of IPv6
		"1/2 000000014f52a87b4e04216240c15294",         // the label of IPv4
		"167193109/1 000000015083bea5f876c8d6b3b51074", // the copy in chain 167193109
		"167193109/2 00000001bb7fe2ee4086fd58bbeab89c", // the end of chain 167193109
	)
}
