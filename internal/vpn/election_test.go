package vpn

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/igmp"
	"sagw/internal/probe"
	"sagw/internal/vpn/site"
	"sagw/pim"
)

const servesHosts = "pim.igmp = 'eth1'\n"

// converse lets time pass while two gateways hear each other on eth1.
func converse(d time.Duration, a, b *lanGateway) {
	const step = 100 * time.Millisecond
	for range d / step {
		a.hear(b, "eth1")
		b.hear(a, "eth1")
		a.skip(step)
		b.skip(step)
	}
}

// newPair returns two gateways that have settled, of which the second is the DR.
func newPair(t *testing.T, lines string) (low, high *lanGateway) {
	t.Helper()
	low, high = newLANGateway(t, nthPE(9), lowLink, lines), newLANGateway(t, partnerPE, highLink, lines)
	low.openIGMP()
	high.openIGMP()
	converse(answerTime+time.Second, low, high)
	expectElected(t, high, low)
	return low, high
}

func expectElected(t *testing.T, dr, other *lanGateway) {
	t.Helper()
	dr.expectDR("the fitter", "eth1", true)
	other.expectDR("the other", "eth1", false)
}

func (b *bench) lastHello(ipv6 bool) *pim.Hello {
	return b.hellos[site.Socket{Interface: "eth1", IPv6: ipv6}].Message.(*pim.Hello)
}

func TestGatewayWithoutIPv6IsDROnlyForIPv4(t *testing.T) {
	for name, lose := range map[string]func(*lanGateway){
		"by its config": func(g *lanGateway) { g.reload(withTwoLANs + "pim.dr_priority = 5\nforwarding.ipv6 = false\n") },
		"by its kernel": func(g *lanGateway) {
			g.setKernelState(fib.KernelState{Works: true, Shortcomings: fib.Shortcomings{NoIPv6: errors.New("it is off")}})
		},
	} {
		low, high := newPair(t, "pim.dr_priority = 5\n")
		lose(high)
		converse(time.Second, low, high)
		hasIPv4 := high.pim.IsDR("eth1", remote.Group) && !low.pim.IsDR("eth1", remote.Group)
		hasIPv6 := high.pim.IsDR("eth1", group6) || !low.pim.IsDR("eth1", group6)
		if !hasIPv4 || hasIPv6 || *high.lastHello(true).DRPriority != 0 {
			t.Errorf("%s: DR for IPv4: %v, for IPv6: %v, with the Hello %+v", name, hasIPv4, hasIPv6, high.lastHello(true))
		}
	}
}

func TestReturningGatewayIsDROnlyOnceItsHostsHaveAnswered(t *testing.T) {
	low, high := newPair(t, servesHosts)
	high.keepLinks("eth2")
	high.openIGMP()
	low.hear(high, "eth1")
	low.skip(time.Minute)
	high.skip(time.Minute)

	high.keepLinks("eth1", "eth2")
	high.openIGMP()
	if !high.lastHello(false).YieldsDR {
		t.Error("its first Hello claims the role")
	}
	converse(answerTime-time.Second, low, high)
	expectElected(t, low, high)
	converse(2*time.Second, low, high)
	expectElected(t, high, low)
}

func TestGatewayThatIsAloneServesItsHostsAtOnce(t *testing.T) {
	b := newQueryingBench(t)
	b.fromCE(&pim.Hello{})
	b.fromHost(igmp.ToExclude, remote.Group)
	b.expectServed(0, remote, otherRemote)
}

func TestGatewayWithAdoptedFlowsDoesNotWaitForItsHosts(t *testing.T) {
	b := newQueryingBench(t)
	for _, hasAdopted := range []bool{false, true} {
		b.setKernelState(fib.KernelState{Works: true, HasAdopted: hasAdopted})
		if b.pim.IsDR("eth1", remote.Group) != hasAdopted {
			t.Errorf("with adopted flows: %v, it is the DR: %v", hasAdopted, !hasAdopted)
		}
	}
}

func TestOldDRServesUntilAPartnerHasHeardTheHosts(t *testing.T) {
	for linkID, overlap := range map[pim.LinkID]time.Duration{{1}: answerTime, {}: 0} {
		b := newHostBench(t)
		b.fromHost(igmp.ToExclude, remote.Group)
		b.onLink("eth1", ip("10.0.1.3"), &pim.Hello{HoldTime: pim.Forever, DRPriority: new(uint32(ceIsDR)), LinkID: linkID})
		if overlap > 0 {
			b.expectServed(overlap-1, remote, otherRemote)
		}
		b.expectServed(1)
	}
}

func TestDRRoleGoesToThePartnerWhoseTunnelsReachMore(t *testing.T) {
	low, high := newPair(t, "")
	for _, g := range []*lanGateway{low, high} {
		g.setProbes(probe.Up, 2)
		g.addPE(2, probedTunnelFrom(2))
	}
	high.setProbes(probe.Down, 2)
	converse(time.Second, low, high)
	expectElected(t, low, high)
	high.setProbes(probe.Up, 2)
	converse(time.Second, low, high)
	expectElected(t, high, low)

	high.setProbes(probe.Down, 2)
	converse(200*time.Millisecond, low, high)
	low.setProbes(probe.Down, 2)
	for range 20 {
		converse(100*time.Millisecond, low, high)
		expectElected(t, high, low)
	}
}

func TestDRRoleStaysWhileADeadTunnelCutsNothingOff(t *testing.T) {
	for name, arrange := range map[string]func(*lanGateway){
		"another PE has the prefix": func(g *lanGateway) { g.addPE(4, probedTunnelFrom(4)) },
		"the PE has no prefix":      func(g *lanGateway) { g.route(prefixRoute(rd(2))) },
	} {
		t.Run(name, func(t *testing.T) {
			low, high := newPair(t, "")
			for _, g := range []*lanGateway{low, high} {
				g.setProbes(probe.Up, 2, 4)
				g.addPE(2, probedTunnelFrom(2))
				arrange(g)
			}
			high.setProbes(probe.Down, 2)
			converse(2*time.Second, low, high)
			expectElected(t, high, low)

			high.route(prefixRoute(rd(4)))
			high.route(prefixRoute(rd(2)), pathFrom(nthPE(2)))
			converse(time.Second, low, high)
			expectElected(t, low, high)
		})
	}
}

func TestGatewayThatStandsByFollowsTheProbesOfAnExtranet(t *testing.T) {
	low, high := newPair(t, servesHosts)
	pair := []*lanGateway{low, high}
	expectAnswered := func(want bool) {
		t.Helper()
		for _, g := range pair {
			if slices.Contains(g.Plan().Probes.Expected, sessionOf(2)) != want {
				t.Fatalf("%v expects the probes of %v", g.addresses, g.Plan().Probes.Expected)
			}
		}
	}
	for _, g := range pair {
		g.addPE(2, probedOnDemandFrom(2))
	}
	converse(time.Second, low, high)
	expectAnswered(false)

	for _, g := range pair {
		g.fromHost(igmp.ToExclude, remote.Group)
		g.setProbes(probe.Up, 2)
	}
	converse(time.Second, low, high)
	expectAnswered(true)
	high.setProbes(probe.Down, 2)
	converse(time.Second, low, high)
	expectElected(t, low, high)

	converse(5*time.Minute, low, high) // the membership expires
	expectAnswered(false)
}

func TestDRRoleLeavesAKernelThatRefusesFlows(t *testing.T) {
	low, high := newPair(t, withJoinOnLAN)
	high.refusal = errNoMemory
	high.addPE(2, tunnelFrom(nthPE(2)))
	converse(3200*time.Millisecond, low, high)
	high.refusal = nil // for the removal, once it has yielded
	for range 60 {
		converse(time.Second, low, high)
		expectElected(t, low, high)
	}
}

func TestPartnerWhoseProbesStopMustAnswer(t *testing.T) {
	for _, isAlive := range []bool{true, false} {
		low, high := newPair(t, "")
		route := probedTunnelFrom(3)
		route.Communities = high.exported[high.ownRoute()].Communities
		low.setProbes(probe.Up, 3)
		low.route(high.ownRoute(), route)
		low.setProbes(probe.Down, 3)
		clear(high.hellos)
		low.skip(0)
		if isAlive {
			converse(300*time.Millisecond, low, high)
		}
		low.skip(time.Second)
		low.expectDR("a second later", "eth1", !isAlive)
	}
}

func TestAtPriority0TheGatewayThatServesHostsIsDR(t *testing.T) {
	const lowest = "pim.dr_priority = 0\n"
	low, high := newPair(t, lowest+servesHosts)
	high.reload(withTwoLANs + lowest)
	high.openIGMP()
	converse(time.Second, low, high)
	expectElected(t, low, high)
	high.expectWarning("take this gateway for", false)
}

func TestRouterThatLeavesItsHostsToUsInVainIsWarnedOf(t *testing.T) {
	const warning = "the routers on eth1 take this gateway for the IPv4 DR"
	g := newLANGateway(t, partnerPE, highLink, "pim.dr_priority = 0\n")
	for _, priority := range []uint32{1, 0} {
		g.setCEPriority(priority)
		g.expectWarning(warning, priority == 0)
	}
	g.reload(withTwoLANs + "pim.dr_priority = 0\n" + servesHosts)
	g.openIGMP()
	g.skip(answerTime)
	g.expectWarning(warning, false)
}

//rfc:3376 [7.3.1] The querier asks in the version of an older router
func TestHostsAreAskedInTheVersionOfAnOldDR(t *testing.T) {
	b := newHostBench(t)
	expect := func(want igmp.Version) {
		t.Helper()
		b.wait(0)
		var got igmp.Version
		for _, p := range b.TakeIGMP(site.Socket{Interface: "eth1"}) {
			if q, isQuery := p.Message.(*igmp.Query); isQuery {
				got = q.Version
			}
		}
		if got != want {
			t.Fatalf("it asks in version %d, want %d", got, want)
		}
	}
	b.ReceiveIGMP(b.now, igmp.Packet{Interface: "eth1", Source: ce, Message: &igmp.Query{Version: igmp.V2}}, nil)
	expect(igmp.V3)
	b.setCEPriority(ceIsDR)
	expect(igmp.V2)
	b.setCEPriority(weAreDR)
	expect(igmp.V3)
}

//rfc:4286 [3] Advertisements leave by every interface that forwards
func TestLANWithOnlySendersGetsAdvertisementsAndNoQueries(t *testing.T) {
	g := newLANGateway(t, partnerPE, highLink, servesHosts)
	g.openIGMP()
	g.skip(time.Minute)
	for _, ipv6 := range []bool{false, true} {
		socket := site.Socket{Interface: "eth2", IPv6: ipv6}
		packets := g.TakeIGMP(socket)
		for _, p := range packets {
			if _, isAdvertisement := p.Message.(*igmp.Advertisement); !isAdvertisement {
				t.Errorf("sent %+v", p.Message)
			}
		}
		g.ReceiveIGMP(g.now, igmp.Packet{Interface: "eth2", Source: packets[0].Source.Next(), Message: &igmp.Solicitation{}}, nil)
		g.skip(2 * time.Second)
		if len(g.TakeIGMP(socket)) == 0 {
			t.Errorf("no answer on %+v", socket)
		}
	}
}

func TestAddedLinkLocalAddressesLeavePIMWhereItIs(t *testing.T) {
	b := newBench(t, withPIM)
	setAddresses := func(addrs ...netip.Addr) {
		b.setLinks(map[string]host.Link{"eth1": {Index: 1, Up: true, Addrs: addrs}})
	}
	setAddresses(ourLink, ip("fe80::1"))
	b.route(prefixRoute(rd(2)), pathFrom(nthPE(2)))
	b.ceJoins(remote)
	b.skip(0)

	setAddresses(ip("169.254.0.1"), ourLink, ip("fe80::9"), ip("fe80::1"))
	b.skip(time.Minute)
	from4, from6 := b.hellos[site.Socket{Interface: "eth1"}].Source, b.hellos[site.Socket{Interface: "eth1", IPv6: true}].Source
	if from4 != ourLink || from6 != ip("fe80::1") || b.View().Stats().Joins.Routes != 1 {
		t.Errorf("it speaks from %v and %v, with %+v", from4, from6, b.View().Stats().Joins)
	}

	setAddresses(ip("169.254.0.1"))
	b.skip(0)
	if from := b.hellos[site.Socket{Interface: "eth1"}].Source; from != ip("169.254.0.1") {
		t.Errorf("with no other address, it speaks from %v", from)
	}
}
