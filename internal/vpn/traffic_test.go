package vpn

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/probe"
	"sagw/internal/vpn/inspect"
	"sagw/internal/vpn/journal"
	"sagw/pim"
)

var errNoMemory = errors.New("cannot allocate memory")

// newReceivingBench forwards a flow from the second PE onto eth1.
func newReceivingBench(t *testing.T) *bench {
	b := newTunnelBench(t, withVXLAN+wantsRemote)
	b.route(memberRoute(rd(2), nthPE(2)), tunnelFrom(nthPE(2)))
	b.skip(0)
	return b
}

// stream has ten packets a second come from the core, from another router on eth1, or both. Like the kernel, it reports one
// of the latter every 3 s.
func (b *bench) stream(d time.Duration, fromCore, fromLAN bool) {
	for tick := range d / (100 * time.Millisecond) {
		if fromCore {
			b.packets[remote]++
		}
		if fromLAN {
			b.strays[remote]++
		}
		if fromLAN && tick%30 == 0 {
			b.ReceiveUpcall(b.now, fib.Upcall{Kind: fib.WrongPort, SG: remote, Port: fib.SitePort("eth1")})
		}
		b.wait(100 * time.Millisecond)
	}
}

func (b *bench) expectComplaint(want drop.Reason) {
	b.t.Helper()
	b.wait(0)
	join, _ := b.trees.Describe(mcast.TreeOf(remote))
	traffic, _ := b.View().Traffic(b.now, remote)
	got := inspect.Complaint(b.now, &join, &traffic)
	if got != want {
		b.t.Fatalf("the complaint is %q, want %q; the traffic is %+v", got, want, traffic)
	}
}

func (b *bench) expectOnLAN(want bool) {
	b.t.Helper()
	b.wait(0)
	if slices.Contains(b.kernel[remote].Out, fib.SitePort("eth1")) != want {
		b.t.Fatalf("the flow goes to %+v", b.kernel[remote].Out)
	}
}

func (b *bench) expectWarning(words string, want bool) {
	b.t.Helper()
	warnings := b.View().Warnings(fakeCore{}).Sentences
	if strings.Contains(strings.Join(warnings, "\n"), words) != want {
		b.t.Fatalf("the warnings are %q; want %q: %v", warnings, words, want)
	}
}

func TestRefusedFlowSaysSoAndRecovers(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+wantsRemote)
	b.refusal = errNoMemory
	b.route(memberRoute(rd(2), nthPE(2)), tunnelFrom(nthPE(2)))
	b.SetForwarding(b)
	b.skip(0)
	b.expectJoin(remote, drop.KernelRefused, netip.Addr{})
	b.expectWarning("the kernel refuses the entries of 1 flows", true)

	b.skip(time.Minute)
	b.expectDrops(drop.KernelRefused, 1)
	namesCause := func(d journal.Drop) bool { return d.Reason == drop.KernelRefused && errors.Is(d.Detail, errNoMemory) }
	if !slices.ContainsFunc(b.reported, namesCause) || !b.Plan().Probes.Own.IsImpaired {
		t.Errorf("reported %+v, and probes with %+v", b.reported, b.Plan().Probes.Own)
	}

	b.refusal = nil
	clear(b.kernel)
	b.skip(8 * time.Second)
	b.expectOnLAN(true)
	b.expectJoin(remote, drop.None, netip.Addr{})
	b.expectWarning("the kernel refuses", false)
	if b.Plan().Probes.Own.IsImpaired {
		t.Error("it is still impaired")
	}
}

func TestJoinedFlowThatBringsNothingSaysSo(t *testing.T) {
	b := newReceivingBench(t)
	expect := func(why drop.Reason, silent, misdirected int) {
		t.Helper()
		b.expectComplaint(why)
		if stats := b.View().Stats(); stats.Silent != silent || stats.Misdirected != misdirected {
			t.Fatalf("%d flows are silent and %d misdirected", stats.Silent, stats.Misdirected)
		}
	}
	b.stream(8*time.Second, false, false)
	expect(drop.None, 0, 0)
	b.stream(4*time.Second, false, false)
	expect(drop.NoPackets, 1, 0)

	b.stream(4*time.Second, false, true)
	expect(drop.WrongInterface, 0, 1)
	if traffic, _ := b.View().Traffic(b.now, remote); traffic.WrongPort != fib.SitePort("eth1") {
		t.Errorf("the traffic is %+v", traffic)
	}

	b.stream(4*time.Second, true, false)
	expect(drop.None, 0, 0)
	b.stream(14*time.Second, false, false)
	expect(drop.NoPackets, 1, 0)
	b.reload(withVXLAN)
	b.wait(0)
	expect(drop.None, 0, 0)
}

func TestAssertWinnerStandsBackWhileADeadGatewayForwards(t *testing.T) {
	b := newReceivingBench(t)
	b.stream(3*time.Second+100*time.Millisecond, true, true)
	b.expectOnLAN(false)
	for range 40 {
		b.stream(3*time.Second, true, true)
		b.expectOnLAN(false)
	}
	b.expectDrops(drop.RivalForwarder, 1)
	expectLeftOn := func(want ...string) {
		t.Helper()
		if join, _ := b.trees.Describe(mcast.TreeOf(remote)); !slices.Equal(join.LeftToRivalOn, want) {
			t.Errorf("it is left to a rival on %q, want %q", join.LeftToRivalOn, want)
		}
	}
	expectLeftOn("eth1")

	b.stream(500*time.Millisecond, true, false)
	b.expectOnLAN(true)
	expectLeftOn()
}

func TestRouterThatHeedsTheAssertIsNoRival(t *testing.T) {
	b := newReceivingBench(t)
	for range 5 {
		b.stream(200*time.Millisecond, true, true)
		b.stream(3*time.Second, true, false)
		b.expectOnLAN(true)
	}
	b.expectDrops(drop.RivalForwarder, 0)
}

func TestStandingBackEndsWhenTheSourcePauses(t *testing.T) {
	b := newReceivingBench(t)
	b.stream(4*time.Second, true, true)
	b.expectOnLAN(false)
	b.skip(7 * time.Second)
	b.expectOnLAN(true)
}

func TestCountersThatStartAgainMakeNoRival(t *testing.T) {
	b := newReceivingBench(t)
	b.stream(200*time.Millisecond, true, true)
	b.stream(time.Minute, true, false)
	b.stream(100*time.Millisecond, true, true)
	b.stream(2*time.Second, true, false)
	b.expectOnLAN(true)

	clear(b.packets)
	clear(b.strays)
	b.stream(time.Second, true, false)
	b.stream(100*time.Millisecond, true, true)
	b.expectDrops(drop.RivalForwarder, 0)
}

//rfc:7761 [4.6.3] A router that cannot deliver a flow loses its Assert
func TestGatewayThatCannotDeliverLosesItsAssert(t *testing.T) {
	for name, fail := range map[string]func(*bench){
		"its tunnel is broken":     func(b *bench) { b.setKernelState(fib.KernelState{}) },
		"its address is gone":      func(b *bench) { b.SetCore(coreWith{ourPE: host.Unrouted}) },
		"its PE's probes stop":     func(b *bench) { b.setProbes(probe.Down, 2) },
		"its PE's tunnel is alien": func(b *bench) { b.route(memberRoute(rd(2), nthPE(2)), treeFrom(nthPE(2), ip("232.0.0.1"))) },
		"its kernel refuses": func(b *bench) {
			b.refusal = errNoMemory
			b.SetForwarding(b)
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newProbingBench(t, 2)
			b.ceJoins(remote)
			worse := &pim.Assert{Flow: remote, Preference: 201}
			b.fromCE(worse)
			b.skip(0)
			if !b.pim.WonAssert("eth1", remote) {
				t.Fatal("while healthy, it loses to a worse metric")
			}

			b.asserts = nil
			fail(b)
			b.wait(0)
			if len(b.asserts) == 0 {
				t.Fatal("the loser is not told")
			}
			if last := b.asserts[len(b.asserts)-1]; !last.RPT && last.Preference <= worse.Preference {
				t.Errorf("it asserts with %+v", last)
			}
			b.fromCE(worse)
			if b.pim.WonAssert("eth1", remote) {
				t.Error("it keeps the Assert")
			}
		})
	}
}

func TestGatewayWhosePacketsComeAssertsWithoutProbes(t *testing.T) {
	for _, theyCome := range []bool{false, true} {
		b := newProbingBench(t, 2)
		b.setProbes(probe.Down, 2)
		b.stream(time.Second, theyCome, true)
		if len(b.asserts) > 0 != theyCome {
			t.Errorf("with packets: %v, it sent %d Asserts", theyCome, len(b.asserts))
		}
	}
}
