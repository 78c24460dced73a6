package vpn

import (
	"slices"
	"testing"
	"time"

	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/mvpnsa"
)

func TestRefilledOnceEveryPeerHasHadItsTurn(t *testing.T) {
	for lines, want := range map[string]time.Duration{
		"":                                     0,
		withMSDP:                               66 * time.Second,
		withMSDP + withPIM:                     95 * time.Second,
		withPIM + "pim.register_hold_time = 5": 5 * time.Second,
		withDiscovery:                          130 * time.Second,
		withMSDP + "observe_only = true":       0,
	} {
		b := newBench(t, lines)
		isEarly := want > 0 && b.Refilled(b.now.Add(want-time.Second))
		if isEarly || !b.Refilled(b.now.Add(want)) {
			t.Errorf("%q: not refilled after exactly %v", lines, want)
		}
	}

	b := newBench(t, withMSDP)
	b.SetMSDPPeerUp(b.now, crp, false)
	if b.Refilled(b.now.Add(time.Hour)) {
		t.Error("refilled by a peer that is down")
	}
}

func TestRefilledWaitsForADRThatCouldNotBeHeard(t *testing.T) {
	causes := map[string]func(*bench){
		"a link comes up late": func(b *bench) { b.setHost(map[string]host.Link{"eth1": eth1, "eth2": eth2}) },
		"a Register exceeds the rate": func(b *bench) {
			b.register(ce, ourRP, nthFlow(1))
			b.register(ce, ourRP, nthFlow(2))
		},
	}
	for name, cause := range causes {
		b := newBench(t, withRP+"pim = { interfaces = ['eth1', 'eth2'], register_rate = 1 }\n")
		b.wait(45 * time.Second)
		cause(b)
		if b.Refilled(b.now.Add(registerCycle-time.Second)) || !b.Refilled(b.now.Add(registerCycle)) {
			t.Errorf("%s: not refilled exactly %v later", name, registerCycle)
		}
	}
}

// expectDrained checks that the VPN says it has drained as soon as it has given out this many routes, and no earlier.
func (b *bench) expectDrained(routes int) {
	b.t.Helper()
	learnedBy := b.now
	for range 200 {
		b.wait(100 * time.Millisecond)
		if b.Drained(learnedBy) != (len(b.exported) >= routes) {
			b.t.Fatalf("with %d of %d routes out, drained is %v", len(b.exported), routes, b.Drained(learnedBy))
		}
	}
	if len(b.exported) < routes {
		b.t.Fatalf("only %d of %d routes came", len(b.exported), routes)
	}
}

func TestDrainedWaitsForTheRouteRate(t *testing.T) {
	b := newBench(t, withMSDP+"convert.route_rate = 20\n")
	for i := range 200 {
		b.sa(crp, nthFlow(i))
	}
	b.expectDrained(200)
}

func TestDrainedDoesNotWaitForRoutesBeyondTheLimit(t *testing.T) {
	b := newBench(t, withMSDP+"convert.max_routes = 1\n")
	b.sa(crp, nthFlow(1), nthFlow(2))
	b.expectDrained(1)
}

func TestDrainedWaitsForSourcesThatWaitForBGP(t *testing.T) {
	b := newBench(t, withMSDP+"site_of_origin = '65000:9'\n")
	b.sa(ourRP, local)
	b.wait(time.Minute)
	if b.Drained(b.now) {
		t.Fatal("drained before BGP has come up")
	}
	b.SetBGPSynced(b.now, true)
	b.sa(ourRP, nthFlow(2))
	b.expectDrained(2)

	learnedBy := b.now
	b.wait(time.Second)
	b.sa(ourRP, nthFlow(3))
	b.wait(1500 * time.Millisecond)
	if !b.Drained(learnedBy) {
		t.Error("sources that keep coming hold End-of-RIB back")
	}
}

func TestDrainedWaitsForJoins(t *testing.T) {
	b := newBench(t, "joins = { rate = 1, static = [{ source = '10.2.0.1', group = '232.1.1.1' }, { source = '10.2.0.2', group = '232.1.1.1' }] }\n")
	if b.Drained(b.now) {
		t.Fatal("drained before BGP has said where the sources are")
	}
	b.SetBGPSynced(b.now, true)
	b.route(prefixRoute(rd(2)), pathFrom(nthPE(2)))
	b.expectDrained(2)
}

// In a full mesh, another site that wants the flow may have yet to connect.
func TestRestartedGatewaySendsNoPruneBeforeBGPHasToldAll(t *testing.T) {
	for _, group := range []string{"232.1.1.1", "239.1.1.1"} {
		b := newTunnelBench(t, withVXLAN)
		b.setKernelState(fib.KernelState{Works: true, HasAdopted: true})
		join := flowRoute(mvpnsa.SourceTreeJoin, rd(1), mcast.SG{Source: local.Source, Group: ip(group)})
		b.route(join, pathFrom(nthPE(2)))
		b.skip(time.Second)
		b.route(join)
		b.wait(20 * time.Second)
		if slices.Contains(b.sent, "Prune 10.1.0.1") {
			t.Errorf("%s is pruned before BGP has told all", group)
		}

		b.SetBGPSynced(b.now, true)
		b.wait(2 * time.Second)
		if !slices.Contains(b.sent, "Prune 10.1.0.1") {
			t.Errorf("%s is not pruned afterwards: %q", group, b.sent)
		}
	}
}
