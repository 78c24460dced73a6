package junction_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/carrier/carriertest"
	"sagw/internal/forwarding/junction"
	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/forwarding/mpls"
	"sagw/internal/host"
	"sagw/internal/tunnel"
)

// A junction does nothing without a carrier, so these tests use that of MPLS.

var (
	check, expect, expectProblem = kerneltest.Check, kerneltest.Expect, kerneltest.ExpectProblem

	pe1, pe2, pe3, flow = carriertest.PE1, carriertest.PE2, carriertest.PE3, carriertest.Flow4
)

func configFor(label uint32) tunnel.Config {
	return tunnel.Config{Kind: tunnel.MPLSUDP, Local: pe1, Label: label, Port: 6635, MTU: 1500}
}

func openVPNs(g *carriertest.Gateway, count int) (vpns []carrier.Carrier) {
	for n := range count {
		vpns = append(vpns, g.Open(configFor(uint32(100+n)), g.Core().AddVRF(fmt.Sprint("vrf", n), 10+n)))
	}
	return vpns
}

func from(root netip.Addr, label uint32) carrier.Legs {
	sender := tunnel.SenderAt(tunnel.Endpoint{Address: root})
	return carrier.Legs{From: tunnel.Feed{Selective: tunnel.Endpoint{Address: root, Label: label}, Sender: sender}}
}

func arrives(g *carriertest.Gateway, root netip.Addr, label uint32) []string {
	return g.Core().Receive("sagw-mpls", kerneltest.Packet{SG: flow, Label: label, OuterSource: root, OuterDestination: pe1})
}

func TestVPNsShareATunnelAndLeaveItWithoutABreakForTheOthers(t *testing.T) {
	g := carriertest.NewGateway(t, mpls.Kind)
	vpns := openVPNs(g, 3)
	for _, c := range vpns {
		check(t, c.SetFlow(flow, from(pe2, 5000)))
	}
	expect(t, "all", arrives(g, pe2, 5000), "into sagwm100", "into sagwm101", "into sagwm102")

	g.AfterChange = func() {
		if got := arrives(g, pe2, 5000); !slices.Contains(got, "into sagwm102") {
			t.Errorf("between two changes, a packet goes %q", got)
		}
	}
	check(t, vpns[0].SetFlow(flow, carrier.Legs{}))
	g.Remove(vpns[1])
	expect(t, "the last", arrives(g, pe2, 5000), "into sagwm102")
}

func TestATunnelLingersOnlyIfItsRootHasMovedTheFlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := carriertest.NewGateway(t, mpls.Kind)
		c := openVPNs(g, 1)[0]
		check(t, c.SetFlow(flow, from(pe2, 5000)))
		filters := len(g.Core().Filters("sagw-mpls"))
		time.Sleep(time.Second)
		check(t, c.SetFlow(flow, from(pe2, 5001)))
		time.Sleep(4 * time.Second)
		check(t, c.Repair())
		expect(t, "soon after", arrives(g, pe2, 5000), "into sagwm100")
		time.Sleep(2 * time.Second)
		check(t, c.Repair())
		expect(t, "later", arrives(g, pe2, 5000))

		check(t, c.SetFlow(flow, from(pe3, 5002)))
		expect(t, "from the last root", arrives(g, pe2, 5001))
		if len(g.Core().Filters("sagw-mpls")) != filters {
			t.Errorf("old inlets are left: %q", g.Core().Filters("sagw-mpls"))
		}
	})
}

func TestSharedDevicesGoWithTheirLastUser(t *testing.T) {
	g := carriertest.NewGateway(t, mpls.Kind)
	vpns := openVPNs(g, 1)
	check(t, vpns[0].SetFlow(flow, from(pe2, 5000)))
	alone := g.Core().Filters("sagw-mpls")

	config := configFor(200)
	config.Local = pe3
	other, err := g.TryOpen(config, "red", host.Link{})
	check(t, err)
	check(t, errors.Join(other.Repair(), other.SetFlow(flow, from(pe2, 5000))))
	expect(t, "in the VPN's namespace", g.Namespace("red").Links(), "sagwm200")
	expect(t, "both", arrives(g, pe2, 5000), "into sagwm100", "into sagwm200")

	g.Remove(other)
	expect(t, "the filters", g.Core().Filters("sagw-mpls"), alone...)
	expect(t, "the devices", g.Core().Links(), "sagw-mpls", "sagwm100", "sagwm100p", "sagwua7398f43", "vrf0")
	expect(t, "the port that is still used", g.Core().UDPPorts(), "6635")

	g.Remove(vpns[0])
	expect(t, "the devices in the end", g.Core().Links(), "vrf0")
	expect(t, "the ports in the end", g.Core().UDPPorts())
}

func TestAnIncompleteListOfUsersSweepsNothing(t *testing.T) {
	g := carriertest.NewGateway(t, mpls.Kind)
	openVPNs(g, 1)
	g.Refuse("LinkList", netlink.ErrDumpInterrupted)
	g.Changes()
	expectProblem(t, junction.Sweep(carrier.Leftover{Kernel: g.Kernel}), "listing the provider's interfaces")
	expect(t, "the changes", g.Changes())
}

func TestALabelFromAnotherNamespaceIsHeldDown(t *testing.T) {
	g := carriertest.NewGateway(t, mpls.Kind)
	c, err := g.TryOpen(configFor(100), "red", host.Link{})
	check(t, errors.Join(err, c.Repair()))
	g.Restart()

	_, err = g.TryOpen(configFor(100), "blue", host.Link{})
	expectProblem(t, err, "waits until End-of-RIB")
	expect(t, "what is left", slices.Concat(g.Core().Links(), g.Namespace("red").Links()))
}

func TestAPairThatCannotBeFinishedIsRemoved(t *testing.T) {
	for call, problem := range map[string]string{"LinkAdd": "lacks the module veth", "LinkSetAlias": "not supported"} {
		g := carriertest.NewGateway(t, mpls.Kind)
		g.Refuse(call, unix.EOPNOTSUPP)
		_, err := g.TryOpen(configFor(100), "", host.Link{})
		expectProblem(t, err, problem)
		expect(t, "what is left", g.Core().Links())
	}
}

func TestNothingComesUpBeforeItDrops(t *testing.T) {
	g := carriertest.NewGateway(t, mpls.Kind)
	c, err := g.TryOpen(configFor(100), "", host.Link{})
	check(t, err)
	g.Refuse("QdiscAdd", unix.ENOENT)
	expectProblem(t, c.Repair(), "its peer sagwm100p: filtering it: the kernel lacks the module sch_ingress")

	g.Refuse("QdiscAdd", nil)
	g.AfterChange = func() {
		for _, name := range g.Core().Links() {
			expect(t, "a stray packet on "+name, g.Core().Receive(name, kerneltest.Packet{SG: flow}))
		}
	}
	check(t, c.Repair())
}

func TestARenamedEndIsBeyondRepair(t *testing.T) {
	g := carriertest.NewGateway(t, mpls.Kind)
	c := openVPNs(g, 1)[0]
	wasIntact := c.Intact()
	g.Core().Link("sagwm100p").Name = "other"
	if !wasIntact || c.Intact() {
		t.Errorf("intact before: %t, and after: %t", wasIntact, c.Intact())
	}
}
