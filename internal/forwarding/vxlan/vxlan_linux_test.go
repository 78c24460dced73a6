package vxlan

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/carrier/carriertest"
	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

var (
	check, expect, expectProblem = kerneltest.Check, kerneltest.Expect, kerneltest.ExpectProblem

	pe1, pe2, pe3, pe4 = carriertest.PE1, carriertest.PE2, carriertest.PE3, carriertest.PE4
	flow4, flow6       = carriertest.Flow4, carriertest.Flow6
)

var (
	blue      = tunnel.Config{Local: pe1, Label: 100, Port: 4789, MTU: 1500}
	members   = tunnel.Members{IPv4: []tunnel.Endpoint{at(pe2), at(pe3)}, IPv6: []tunnel.Endpoint{at(pe3), at(pe4)}}
	inclusive = carrier.Legs{IsInclusive: true}
	// twin has the group MAC address of flow4.
	twin = mcast.SG{Source: flow4.Source, Group: netip.MustParseAddr("239.129.1.1")}
)

const to2, to3, to4 = "to 192.0.2.2 vni 200", "to 192.0.2.3 vni 300", "to 192.0.2.4 vni 400"

func at(pe netip.Addr) tunnel.Endpoint {
	return tunnel.Endpoint{Address: pe, Label: 100 * uint32(pe.As4()[3])}
}

func toLeaves(leaves ...tunnel.Endpoint) carrier.Legs { return carrier.Legs{To: leaves} }

func from(pe netip.Addr) carrier.Legs {
	return carrier.Legs{From: tunnel.Feed{Inclusive: tunnel.Endpoint{Address: pe, Label: 100}, Sender: tunnel.SenderAt(at(pe))}}
}

type rig struct {
	*carriertest.Gateway
	carrier.Carrier
	t       *testing.T
	isByMAC bool
}

func newRig(t *testing.T, isByMAC bool) *rig {
	r := &rig{Gateway: carriertest.NewGateway(t, Kind), t: t, isByMAC: isByMAC}
	if isByMAC {
		r.Refuse("RTM_DELMDB", unix.EOPNOTSUPP)
	}
	r.Carrier = r.Open(blue, host.Link{})
	check(t, r.SetMembers(members))
	return r
}

// withEachStore runs a test on a kernel with the multicast database, and on one without.
func withEachStore(t *testing.T, test func(*testing.T, *rig)) {
	for name, isByMAC := range map[string]bool{"by flow": false, "by MAC": true} {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, newRig(t, isByMAC)) }) })
	}
}

func (r *rig) restart() {
	r.Restart()
	r.Carrier = r.Open(blue, host.Link{})
}

// set waits until the notices of the change have been read.
func (r *rig) set(sg mcast.SG, legs carrier.Legs) {
	r.t.Helper()
	check(r.t, r.SetFlow(sg, legs))
	synctest.Wait()
}

func (r *rig) sends(sg mcast.SG) []string { return r.Core().Transmit("sagw100", sg) }

// arrives has a PE send a packet with the source MAC address of a VRF at some PE.
func (r *rig) arrives(sg mcast.SG, pe, vrfAt netip.Addr) []string {
	passes, _ := r.Core().Firewall(kerneltest.VXLAN(pe, 100, sg))
	if !passes {
		return nil
	}
	return r.Core().Receive("sagw100", kerneltest.Packet{SG: sg, Sender: tunnel.SenderAt(at(vrfAt))})
}

func TestMembersAreFloodedAndAdopted(t *testing.T) {
	r := newRig(t, false)
	expect(t, "both families' members", r.sends(flow4), to2, to3, to4)
	r.ExpectNoChange(r.Carrier)

	r.restart()
	check(t, r.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{{Address: pe2}}}))
	expect(t, "with the adopted ones", r.sends(flow4), "to 192.0.2.2 vni 100", to2, to3, to4)
	check(t, r.RemoveStale())
	expect(t, "a member without a VNI", r.sends(flow4), "to 192.0.2.2 vni 100")
}

func TestARefusedMemberIsTriedAgainByRepair(t *testing.T) {
	r := newRig(t, false)
	r.Core().DeleteEndpoint("sagw100", pe3)
	r.Refuse("NeighAppend", unix.ENOMEM)
	expectProblem(t, r.Repair(), "adding 192.0.2.3 to the flood list")
	r.Refuse("NeighAppend", nil)
	check(t, r.Repair())
	expect(t, "after the repair", r.sends(flow4), to2, to3, to4)
}

func TestAFlowIsTakenFromItsUpstreamVRFAlone(t *testing.T) {
	for _, sg := range []mcast.SG{flow4, flow6} {
		r := newRig(t, false)
		expect(t, "before the join", r.arrives(sg, pe2, pe2))
		check(t, r.SetFlow(sg, from(pe2)))
		expect(t, "from upstream", r.arrives(sg, pe2, pe2), "into sagw100")
		expect(t, "from another PE", r.arrives(sg, pe3, pe2))
		expect(t, "from another VRF", r.arrives(sg, pe2, pe3))
		check(t, r.SetFlow(sg, carrier.Legs{}))
		expect(t, "after the prune", r.arrives(sg, pe2, pe2))
	}
}

func TestAdoptedFlowsAreTakenUntilAnImportIsGone(t *testing.T) {
	r := newRig(t, false)
	_, err := r.SetImports(carriertest.Targets(1, 2))
	check(t, errors.Join(err, r.SetFlow(flow4, from(pe2))))
	r.restart()
	for i, targets := range [][]rpec.Community{carriertest.Targets(1, 2, 3), carriertest.Targets(1, 3)} {
		expect(t, "the adopted flow", r.arrives(flow4, pe2, pe2), "into sagw100")
		lostOne, err := r.SetImports(targets)
		if lostOne != (i == 1) || err != nil {
			t.Fatalf("%v: lost one: %t, %v", targets, lostOne, err)
		}
	}
	expect(t, "in the end", r.arrives(flow4, pe2, pe2))
}

func TestFlowsOfADeviceWithoutFiltersPassUntilStaleIsRemoved(t *testing.T) {
	r := newRig(t, false)
	r.Restart()
	r.Core().DeleteQdisc("sagw100")
	r.Core().FlushRuleset()
	r.restart()
	expect(t, "during the restart", r.arrives(flow4, pe2, pe2), "into sagw100")
	check(t, r.RemoveStale())
	expect(t, "after it", r.arrives(flow4, pe2, pe2))
}

func TestTheDeviceStaysDownWithoutItsGuard(t *testing.T) {
	g := carriertest.NewGateway(t, Kind)
	g.Refuse("DialNFTables", unix.EPROTONOSUPPORT)
	c, err := g.TryOpen(blue, "blue", host.Link{})
	check(t, err)
	expectProblem(t, c.Repair(), "needs the modules nf_tables")
	if g.Namespace("blue").Link("sagw100").RawFlags&unix.IFF_UP != 0 {
		t.Error("it is up")
	}
}

func TestAFailedOpenLeavesNoDevice(t *testing.T) {
	r := newRig(t, false)
	_, err := r.TryOpen(blue, "red", host.Link{})
	expectProblem(t, err, "has VNI 100 on port 4789")

	red := blue
	red.Label++
	r.Refuse("RTM_DELMDB", unix.EPERM)
	_, err = r.TryOpen(red, "red", host.Link{})
	expectProblem(t, err, "trying its multicast database")
	expect(t, "what is left", r.Namespace("red").Links())
}

func TestTheAddressIsRepairedAndAnotherEndpointIsNot(t *testing.T) {
	r := newRig(t, false)
	r.Core().Link("sagw100").HardwareAddr = net.HardwareAddr{2, 0, 0, 0, 0, 1}
	check(t, r.Repair())
	if got := tunnel.Sender(r.Core().Link("sagw100").HardwareAddr); got != tunnel.SenderAt(blue.Own()) || !r.Intact() {
		t.Errorf("its address is %x", got)
	}

	before, moved := r.Index(), blue
	moved.Port++
	r.Restart()
	if r.Open(moved, host.Link{}).Index() == before {
		t.Error("a device with another port was adopted")
	}
}

func TestAnIPv6CoreMustHaveRoomForTheHeaders(t *testing.T) {
	g := carriertest.NewGateway(t, Kind)
	g.Core().AddLink("core")
	config := blue
	config.Local = netip.MustParseAddr("2001:db8::1")
	c := g.Open(config, host.Link{})
	far := tunnel.Members{IPv4: []tunnel.Endpoint{{Address: config.Local.Next()}}}
	g.Core().Link("core").MTU = 1569
	expectProblem(t, c.SetMembers(far), "packets of more than 1499 bytes are lost; raise it to 1570")
	g.Core().Link("core").MTU = 1570
	check(t, c.SetMembers(far))
	if !c.Intact() {
		t.Error("the device does not fit its own config")
	}
}
