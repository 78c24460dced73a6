package vpn

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/probe"
	"sagw/internal/vpn/upstream"
	"sagw/mvpnsa"
	"sagw/pim"
)

// coreWith has our tunnel's address and routes to all others, apart from these.
type coreWith map[netip.Addr]host.Reach

func (c coreWith) ReachOf(addr netip.Addr) host.Reach {
	reach, isListed := c[addr]
	switch {
	case isListed:
		return reach
	case addr == ourPE:
		return host.Own
	}
	return host.Routed
}

func sessionOf(pe int) probe.Session { return probe.Session{Source: nthPE(pe), Discriminator: 7} }

func probedTunnelFrom(pe int) *wire.Attrs {
	plain := tunnelFrom(nthPE(pe))
	attrs := wire.Local{NextHop: plain.NextHop, Communities: plain.Communities, PMSI: plain.PMSI, BFD: sessionOf(pe)}.Attrs()
	attrs.Local = false
	return attrs
}

func probedOnDemandFrom(pe int) *wire.Attrs {
	attrs := probedTunnelFrom(pe)
	attrs.PMSI = askingForLeaves(nthPE(pe)).PMSI
	return attrs
}

// newProbingBench wants a flow whose prefix some PEs announce. Their probes come, and the highest is the usual choice.
func newProbingBench(t *testing.T, pes ...int) *bench {
	b := newTunnelBench(t, withVXLAN+wantsRemote+"upstream.selection = 'highest_pe'\n")
	b.setProbes(probe.Up, pes...)
	for _, pe := range pes {
		b.addPE(pe, probedTunnelFrom(pe))
	}
	b.skip(0)
	return b
}

func (b *bench) addPE(pe int, tunnel *wire.Attrs) {
	b.route(memberRoute(rd(pe), nthPE(pe)), tunnel)
	b.route(prefixRoute(rd(pe)), pathFrom(nthPE(pe)))
}

func (b *bench) setProbes(status probe.Status, pes ...int) {
	for _, pe := range pes {
		b.probes[sessionOf(pe)] = status
	}
	b.SetProbeStatuses(maps.Clone(b.probes))
	b.Settle(b.now)
}

// expectJoinedAt checks the one join route, and what is wrong with the usual PE.
func (b *bench) expectJoinedAt(pe int, why upstream.Fitness) {
	b.t.Helper()
	b.skip(0)
	var joins []mvpnsa.RD
	for n := range b.exported {
		if n.Type == mvpnsa.SourceTreeJoin {
			joins = append(joins, n.RD)
		}
	}
	j, _ := b.trees.Describe(mcast.TreeOf(remote))
	if !slices.Equal(joins, []mvpnsa.RD{rd(pe)}) || j.Hop.Detour.Why != why || j.Reason != drop.None {
		b.t.Fatalf("joined at %v with the detour %+v and the reason %q, want at %v for %q", joins, j.Hop.Detour, j.Reason, rd(pe), why)
	}
	b.expectOnLAN(true)
}

//rfc:9026 [3, 3.1.6.2] A PE whose tunnel is down is not chosen while another can be
func TestJoinLeavesAnUnfitPEAndReturns(t *testing.T) {
	for why, set := range map[upstream.Fitness]func(*bench){
		upstream.TunnelDown: func(b *bench) { b.setProbes(probe.Down, 3) },
		upstream.Impaired:   func(b *bench) { b.setProbes(probe.Impaired, 3) },
		upstream.Unrouted:   func(b *bench) { b.SetCore(coreWith{nthPE(3): host.Unrouted}) },
	} {
		t.Run(why.String(), func(t *testing.T) {
			b := newProbingBench(t, 2, 3)
			for range 2 {
				b.expectJoinedAt(3, upstream.Fit)
				set(b)
				b.expectJoinedAt(2, why)
				b.expect(time.Second)
				b.expectWarning("no probes come through the tunnel from 198.51.0.3,", why == upstream.TunnelDown)

				if why == upstream.Unrouted {
					b.SetCore(coreWith{})
				} else {
					b.setProbes(probe.Up, 3)
				}
			}
		})
	}
}

func TestTroubleOfAnotherPEMovesNothing(t *testing.T) {
	b := newProbingBench(t, 2, 3)
	b.setProbes(probe.Down, 2)
	b.expectJoinedAt(3, upstream.Fit)
}

//rfc:9026 [3] If all tunnels are down, their status is disregarded
func TestLeastUnfitPEIsChosen(t *testing.T) {
	b := newProbingBench(t, 2, 3, 4)
	b.setProbes(probe.Down, 2, 3, 4)
	b.expectJoinedAt(4, upstream.TunnelDown)
	b.expectComplaint(drop.TunnelDown)
	b.stream(4*time.Second, true, false)
	b.expectComplaint(drop.None)

	b.setProbes(probe.Impaired, 2)
	b.expectJoinedAt(2, upstream.TunnelDown)
	b.setProbes(probe.Up, 3)
	b.expectJoinedAt(3, upstream.TunnelDown)
}

func TestImpairedPEIsNotLeftForOneWithoutATunnel(t *testing.T) {
	b := newProbingBench(t, 3)
	b.route(prefixRoute(rd(2)), pathFrom(nthPE(2)))
	b.setProbes(probe.Impaired, 3)
	b.expectJoinedAt(3, upstream.Impaired)
	b.addPE(2, tunnelFrom(nthPE(2)))
	b.expectJoinedAt(2, upstream.Impaired)
}

func TestNewPEGetsFlowsOnlyOnceItsProbesCome(t *testing.T) {
	b := newProbingBench(t, 2)
	b.addPE(3, probedTunnelFrom(3))
	b.expectJoinedAt(2, upstream.Unheard)
	if expected := b.Plan().Probes.Expected; len(expected) != 2 || !slices.Contains(expected, sessionOf(3)) {
		t.Errorf("it expects the probes of %v", expected)
	}
	b.setProbes(probe.Up, 3)
	b.expectJoinedAt(3, upstream.Fit)
}

//rfc:9026 [3.1.6.2] A session that is no longer announced is deleted, and moves no flow
func TestPEThatAnnouncesNoProbesIsBelieved(t *testing.T) {
	b := newProbingBench(t, 2)
	member := memberRoute(rd(3), nthPE(3))
	b.addPE(3, tunnelFrom(nthPE(3)))
	b.expectJoinedAt(3, upstream.Fit)

	b.route(member, probedTunnelFrom(3))
	b.expectJoinedAt(3, upstream.Fit)
	b.setProbes(probe.Down, 3)
	b.expectJoinedAt(2, upstream.TunnelDown)

	b.route(member, tunnelFrom(nthPE(3)))
	b.expectJoinedAt(3, upstream.Fit)
	if expected := b.Plan().Probes.Expected; !slices.Equal(expected, []probe.Session{sessionOf(2)}) {
		t.Errorf("it expects the probes of %v", expected)
	}
}

func TestAvoidedPEThatAsksForLeavesIsStillAnswered(t *testing.T) {
	b := newProbingBench(t, 2)
	answer := leafRoute(memberRoute(rd(3), nthPE(3)), ourPE)
	b.addPE(3, probedOnDemandFrom(3))
	b.expectJoinedAt(3, upstream.Fit)

	b.setProbes(probe.Down, 3)
	b.expectJoinedAt(2, upstream.TunnelDown)
	if b.exported[answer] == nil || !slices.Contains(b.Plan().Probes.Expected, sessionOf(3)) {
		t.Error("its return would go unseen")
	}
	b.setProbes(probe.Up, 3)
	b.expectJoinedAt(3, upstream.Fit)

	b.reload(withVXLAN)
	b.skip(0)
	if b.exported[answer] != nil || slices.Contains(b.Plan().Probes.Expected, sessionOf(3)) {
		t.Error("it is answered, or its probes are expected, without a flow")
	}
}

func TestGatewayWithNoRouteToAnyPEStillJoins(t *testing.T) {
	b := newProbingBench(t, 2, 3)
	nowhere := coreWith{nthPE(2): host.Unrouted, nthPE(3): host.Unrouted}
	b.SetCore(nowhere)
	b.expectJoinedAt(3, upstream.Unrouted)

	nowhere[ourPE] = host.Unrouted
	controlPlane := newBench(t, withMSDP+withJoin)
	controlPlane.SetCore(nowhere)
	controlPlane.route(prefixRoute(rd(2)), pathFrom(nthPE(2)))
	controlPlane.route(flowRoute(mvpnsa.SourceActive, rd(2), remote), pathVia(nthPE(2), pathWithRP(ourRP).Communities...))
	controlPlane.expectJoin(remote, drop.None, netip.Addr{})
	if !slices.Contains(controlPlane.sent, "SA 10.2.0.1, RP 10.0.9.1") || len(controlPlane.View().Problems()) > 0 {
		t.Errorf("sent %q, with the problems %q", controlPlane.sent, controlPlane.View().Problems())
	}
}

//rfc:9026 [3.1.6.1] The I-PMSI route names the session that is sent
func TestOwnProbesAreAnnounced(t *testing.T) {
	for lines, interval := range map[string]time.Duration{
		"": 3 * time.Second, "forwarding.probe_interval = 0.2\n": 200 * time.Millisecond, "forwarding.probes = false\n": 0,
	} {
		b := newTunnelBench(t, withVXLAN+lines)
		own := b.Plan().Probes.Own
		announced := b.exported[memberRoute(b.config.Export.RD, ourPE)].MultipointBFD()
		isNamed := own.Source == ourPE && own.Discriminator != 0
		if own.Interval != interval || own.Session != announced || isNamed != (interval > 0) {
			t.Errorf("with %q it sends %+v, and announces %+v", lines, own, announced)
		}
		if b.Plan().Probes.Interval == 0 {
			t.Errorf("with %q it has no interval to expect of the others", lines)
		}
	}
}

func TestGatewayWithoutItsTunnelAddressGivesUpItsRoles(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+wantsRemote+"upstream.announce = true\n")
	b.addPE(2, tunnelFrom(nthPE(2)))
	for _, reach := range []host.Reach{host.Routed, host.Own, host.Unrouted, host.ReachUnknown} {
		b.SetCore(coreWith{ourPE: reach})
		b.followPlan()
		b.skip(0)
		works := reach == host.Own || reach == host.ReachUnknown
		j, _ := b.trees.Describe(mcast.TreeOf(remote))
		for what, got := range map[string]bool{
			"is the DR":            b.pim.IsDR("eth1", remote.Group),
			"announces its prefix": b.announcesPrefix(),
			"sends probes":         b.Plan().Probes.Own.Interval > 0,
			"says joined":          j.Route != nil && j.Reason == drop.None,
			"names no problem":     !strings.Contains(strings.Join(b.View().Problems(), "\n"), "192.0.2.1 is not on this host"),
		} {
			if got != works {
				t.Errorf("with the reach %d, it %s: %v", reach, what, got)
			}
		}
	}
}

// newRestartedBench has adopted the kernel's flows, and has yet to hear the probes of PEs 2 and 3.
func newRestartedBench(t *testing.T, tunnelOf func(pe int) *wire.Attrs) *bench {
	b := newBench(t, withVXLAN+wantsRemote+"upstream.selection = 'highest_pe'\n")
	b.SetForwarding(b)
	b.setKernelState(fib.KernelState{Works: true, HasAdopted: true})
	b.setCEPriority(weAreDR)
	b.addPE(3, tunnelOf(3))
	b.addPE(2, tunnelOf(2))
	b.setCutOff(false)
	return b
}

func (b *bench) expectNeverJoinedAt(pe int) {
	b.t.Helper()
	b.wait(0)
	if slices.ContainsFunc(b.sent, func(line string) bool { return strings.Contains(line, "source_tree_join "+rd(pe).String()) }) {
		b.t.Errorf("sent %q", b.sent)
	}
}

// Each PE's first probe comes at some point of its interval, and the kernel takes the flow from the usual PE meanwhile.
func TestRestartMovesNoJoinToThePEThatIsHeardFirst(t *testing.T) {
	b := newRestartedBench(t, probedTunnelFrom)
	for _, pe := range []int{2, 3} {
		b.wait(time.Second)
		b.setProbes(probe.Up, pe)
	}
	b.expectNeverJoinedAt(2)
	b.expectJoinedAt(3, upstream.Fit)
}

func TestRestartMovesNoJoinBackToADeadPEOfAnExtranet(t *testing.T) {
	b := newRestartedBench(t, probedOnDemandFrom)
	b.setProbes(probe.Up, 2)
	b.wait(10 * time.Second)
	b.setProbes(probe.Down, 3)
	b.expectNeverJoinedAt(3)
	b.expectJoinedAt(2, upstream.TunnelDown)
}

func TestRestartingPEKeepsItsJoins(t *testing.T) {
	b := newProbingBench(t, 2, 3)
	b.setProbes(probe.Restarting, 3)
	b.expectJoinedAt(3, upstream.Fit)
}

func TestTunnelEndWithoutARouteIsWarnedOf(t *testing.T) {
	b := newProbingBench(t, 2, 3)
	b.setProbes(probe.Down, 3)
	for _, c := range []struct {
		core    coreWith
		isNamed bool
	}{
		{coreWith{nthPE(2): host.Unrouted}, true},
		{coreWith{}, false},
		{coreWith{nthPE(2): host.Unrouted, ourPE: host.Unrouted}, false},
	} {
		b.SetCore(c.core)
		b.skip(0)
		b.expectWarning("no route to the tunnel's end 198.51.0.2,", c.isNamed)
		b.expectWarning("no probes come", !b.View().Health().CannotForward)
	}
}

func TestGatewayStandsForDROnlyOnceItHasHeardTheProbes(t *testing.T) {
	for _, verdict := range []probe.Status{probe.Up, probe.Down} {
		b := newBench(t, withVXLAN+wantsRemote)
		b.setForwarding(true)
		b.addPE(2, probedTunnelFrom(2))
		b.setCutOff(false)
		yieldedBefore := b.View().Health().YieldsDR
		b.setProbes(verdict, 2)
		b.addPE(3, probedTunnelFrom(3))
		if !yieldedBefore || b.View().Health().YieldsDR {
			t.Errorf("it yields before they are %v: %v, and afterwards: %v", verdict, yieldedBefore, b.View().Health().YieldsDR)
		}
	}
}

func TestPEWhoseTunnelCannotBeUsedIsAvoided(t *testing.T) {
	b := newProbingBench(t, 2)
	b.addPE(3, treeFrom(nthPE(3), ip("232.0.0.1")))
	b.expectJoinedAt(2, upstream.NoTunnel)
	b.addPE(3, tunnelFrom(nthPE(3)))
	b.expectJoinedAt(3, upstream.Fit)
}

//rfc:9026 [3.1.7] Concatenated Path Down has the tails prefer another PE
func TestGatewayWhoseRouterIsNoNeighborSaysSoInItsProbes(t *testing.T) {
	b := newTunnelBench(t, withVXLAN)
	b.setHost(map[string]host.Link{"eth1": eth1})
	for _, holdTime := range []time.Duration{0, pim.Forever} {
		b.takeRequests()
		b.fromCE(&pim.Hello{HoldTime: holdTime})
		if !b.takeRequests().Plan || b.Plan().Probes.Own.IsImpaired != (holdTime == 0) {
			t.Errorf("after a Hello for %v, it sends %+v, or has not asked to", holdTime, b.Plan().Probes.Own)
		}
	}
}
