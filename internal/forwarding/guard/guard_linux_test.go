package guard

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
)

var check, expect = kerneltest.Check, kerneltest.Expect

func start(t *testing.T, k *kerneltest.Kernel, plan Plan) *Guard {
	t.Helper()
	g := New(k)
	t.Cleanup(g.Leave)
	g.SetPlan(plan)
	check(t, g.Repair())
	return g
}

// senders returns the PEs whose packets of a flow pass.
func senders(k *kerneltest.Kernel, vni uint32, sg mcast.SG) (passing []string) {
	for _, pe := range []netip.Addr{onePE, otherPE} {
		passes, _ := k.Core().Firewall(kerneltest.VXLAN(pe, vni, sg))
		if passes {
			passing = append(passing, pe.String())
		}
	}
	return passing
}

func TestTunnelPacketsPassOnlyFromTheCore(t *testing.T) {
	k := kerneltest.New(t)
	start(t, k, guardPlan(7))
	tunnelPackets := map[string]kerneltest.Arrival{
		"VXLAN": kerneltest.VXLAN(onePE, 7, guardedFlow4), "MPLS in UDP": kerneltest.UDP(onePE, 6635), "MPLS in IP": {Source: onePE, Protocol: unix.IPPROTO_MPLS},
	}
	for _, way := range []struct {
		kerneltest.Arrival
		passes bool
		mark   uint32
	}{
		{kerneltest.Arrival{Interface: "core", FailsReversePath: true}, true, 0},
		{kerneltest.Arrival{Interface: "core", IsToGroup: true}, false, 0},
		{kerneltest.Arrival{Interface: "blue", IsInVRF: true}, false, 0x08000000},
		{kerneltest.Arrival{Interface: "eth1"}, true, 0},
		{kerneltest.Arrival{Interface: "eth1", FailsReversePath: true}, false, 0},
	} {
		for name, packet := range tunnelPackets {
			way.Source, way.Protocol, way.Transport = packet.Source, packet.Protocol, packet.Transport
			passes, mark := k.Core().Firewall(way.Arrival)
			if passes != way.passes || mark != way.mark {
				t.Errorf("%s as %+v: passes %t, with the mark %#x", name, way.Arrival, passes, mark)
			}
		}
		way.Protocol, way.Transport = unix.IPPROTO_UDP, kerneltest.UDP(onePE, 53).Transport
		passes, mark := k.Core().Firewall(way.Arrival)
		if !passes || mark != 0 {
			t.Errorf("DNS as %+v: passes %t, with the mark %#x", way.Arrival, passes, mark)
		}
	}
}

func TestEachFlowPassesFromOnePE(t *testing.T) {
	for _, sg := range []mcast.SG{guardedFlow4, guardedFlow6} {
		k := kerneltest.New(t)
		g := start(t, k, guardPlan(7, 8))
		expect(t, "before the check", senders(k, 7, sg), "192.0.2.2", "192.0.2.3")
		check(t, errors.Join(g.Check(7), g.Check(8), g.Admit(7, sg, onePE)))
		expect(t, "admitted", senders(k, 7, sg), "192.0.2.2")
		expect(t, "another VPN", senders(k, 8, sg))
		expect(t, "another program's VNI", senders(k, 9, sg), "192.0.2.2", "192.0.2.3")

		short := kerneltest.VXLAN(onePE, 7, sg)
		short.Transport = short.Transport[:len(short.Transport)-1]
		if passes, _ := k.Core().Firewall(short); passes {
			t.Error("a fragment without the whole group passes")
		}

		k.Changes()
		check(t, errors.Join(g.Admit(7, sg, otherPE), g.Admit(7, sg, otherPE), g.Check(7), g.Repair()))
		g.SetPlan(guardPlan(8, 7))
		expect(t, "moved", senders(k, 7, sg), "192.0.2.3")
		expect(t, "the changes", k.Changes(), "Flush")
		check(t, g.RemoveAll(7))
		expect(t, "removed", senders(k, 7, sg))
	}
}

func TestAdmissionsOutliveTheProcess(t *testing.T) {
	k := kerneltest.New(t)
	g := start(t, k, guardPlan(7))
	check(t, errors.Join(g.Check(7), g.Admit(7, guardedFlow4, onePE), g.Admit(7, guardedFlow6, onePE)))
	g.Leave()

	k.AfterChange = func() { expect(t, "between two changes", senders(k, 7, guardedFlow4), "192.0.2.2") }
	g = start(t, k, guardPlan(7, 8))
	check(t, errors.Join(g.Admit(7, guardedFlow4, onePE), g.Admit(7, guardedFlow6, netip.Addr{})))
	expect(t, "adopted", senders(k, 7, guardedFlow6), "192.0.2.2")
	check(t, g.RemoveStale(7))
	expect(t, "stale", senders(k, 7, guardedFlow6))
}

func TestTheTableComesBackWithAllThatWasAdmitted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		k := kerneltest.New(t)
		g := start(t, k, guardPlan(7))
		check(t, errors.Join(g.Check(7), g.Admit(7, guardedFlow4, onePE)))
		k.Core().FlushRuleset()
		synctest.Wait()
		expect(t, "after a firewall's reload", senders(k, 7, guardedFlow4), "192.0.2.2")

		k.Refuse("Flush", unix.ENOMEM)
		kerneltest.ExpectProblem(t, g.Admit(7, guardedFlow4, otherPE), "keeping customers' packets out of it")
		check(t, g.Admit(7, guardedFlow6, otherPE))
		kerneltest.ExpectProblem(t, g.Repair(), unix.ENOMEM.Error())
		k.Refuse("Flush", nil)
		check(t, g.Repair())
		expect(t, "after refusals", slices.Concat(senders(k, 7, guardedFlow4), senders(k, 7, guardedFlow6)), "192.0.2.3", "192.0.2.3")
	})
}

func TestGatewaysOfOneHost(t *testing.T) {
	k := kerneltest.New(t)
	old := start(t, k, guardPlan(7, 8))
	check(t, errors.Join(old.Check(7), old.Check(8)))
	old.Leave()

	plan := guardPlan(7)
	plan.RouterID = otherPE
	g := start(t, k, plan)
	check(t, errors.Join(g.Claim(7), g.Check(7), g.Admit(7, guardedFlow4, onePE)))
	expect(t, "a VNI under a new router id", senders(k, 7, guardedFlow4), "192.0.2.2")
	check(t, Release(k, sockets.Instance{}, 8))
	expect(t, "a released VNI", senders(k, 8, guardedFlow4), "192.0.2.2", "192.0.2.3")

	g.SetPlan(Plan{})
	expect(t, "the tables", k.Core().Tables(), "sagw_192.0.2.1")
	expect(t, "the rules that both need", k.Core().Rules(), "family 10 mark 0x8000000", "family 2 mark 0x8000000")
	start(t, k, guardPlan(7)).SetPlan(Plan{})
	expect(t, "what is left", slices.Concat(k.Core().Tables(), k.Core().Rules()))
}

func FuzzAdmission(f *testing.F) {
	f.Add(admission{7, onePE, guardedFlow4}.key(), false)
	f.Add(admission{7, guardedFlow6.Source, guardedFlow6}.key(), true)
	f.Fuzz(func(t *testing.T, key []byte, hasIPv6Core bool) {
		table := newTable(nil, &Plan{hasIPv6Core: hasIPv6Core})
		fitsASet := len(key) == int(table.flows4.keySize()) || len(key) == int(table.flows6.keySize())
		if !fitsASet || key[vniSize-1] != 0 {
			return
		}
		if again := table.parseAdmission(key).key(); !bytes.Equal(again, key) {
			t.Errorf("%x became %x", key, again)
		}
	})
}
