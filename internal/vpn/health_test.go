package vpn

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/host/hosttest"
	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/internal/vpn/rp"
	"sagw/internal/vpn/tib"
	"sagw/mvpnsa"
	"sagw/pim"
)

const (
	withForwarding = "forwarding.vni = 7\n"
	withJoinOnLAN  = "joins.static = [{ source = '10.2.0.1', group = '239.1.1.1', interface = 'eth1' }]\n"
	withBarePrefix = "upstream = { announce = true, local = [{ prefix = '10.1.0.0/16' }] }\n"
)

var (
	eth1 = host.Link{Index: 1, Up: true, Addrs: []netip.Addr{ourLink}, Subnets: []netip.Prefix{netip.MustParsePrefix("10.0.1.0/24")}}
	eth2 = host.Link{Index: 2, Up: true, Addrs: []netip.Addr{ip("10.0.2.1")}}
)

func down(l host.Link) host.Link {
	l.Up = false
	return l
}

func via(iface string, nextHop netip.Addr) host.Route {
	return host.Route{Prefix: netip.MustParsePrefix("10.1.0.0/24"), Interface: iface, NextHop: nextHop}
}

func (b *bench) setHost(links map[string]host.Link, routes ...host.Route) {
	b.SetHost(host.View{Snapshot: &host.Snapshot{Links: links}, Routes: hosttest.Routes(routes)})
	b.followPlan()
	b.wait(0)
}

func (b *bench) announcesPrefix() bool {
	for n := range b.exported {
		if n.Prefix.IsValid() {
			return true
		}
	}
	return false
}

func (b *bench) expectJoin(sg mcast.SG, why drop.Reason, neighbor netip.Addr) {
	b.t.Helper()
	b.wait(0)
	j, _ := b.trees.Describe(mcast.TreeOf(sg))
	if j.Reason != why || (j.State() == tib.Joined) != (why == drop.None) || j.Hop.NextHop != neighbor {
		b.t.Fatalf("the join is %s (%s) towards %v, want reason %q towards %v", j.State(), j.Reason, j.Hop.NextHop, why, neighbor)
	}
}

func TestPrefixIsAnnouncedWhileItCanBeReached(t *testing.T) {
	const stated = withPrefix + "upstream.announce = true\n"
	route := via("eth1", ce)
	tests := map[string]struct {
		config string
		link   host.Link
		routes []host.Route
		want   bool
	}{
		"a route into it":              {withBarePrefix + withForwarding, eth1, []host.Route{route}, true},
		"no route":                     {withBarePrefix + withForwarding, eth1, nil, false},
		"a route by another interface": {withBarePrefix + withForwarding, eth1, []host.Route{via("mgmt", ce)}, false},
		"no carrier":                   {withBarePrefix + withForwarding, down(eth1), []host.Route{route}, false},
		"a next hop":                   {stated + withForwarding, eth1, nil, true},
		"a next hop, no carrier":       {stated + withForwarding, down(eth1), nil, false},
		"not forwarding, no route":     {withBarePrefix, eth1, nil, true},
		"not forwarding, no carrier":   {withBarePrefix, down(eth1), nil, false},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, withPIM+test.config)
			b.setForwarding(true)
			b.setHost(map[string]host.Link{"eth1": eth1}, route)
			if !b.announcesPrefix() {
				t.Fatal("a prefix that can be reached is not announced")
			}

			b.setHost(map[string]host.Link{"eth1": test.link}, test.routes...)
			isExplained := strings.Contains(strings.Join(b.View().Problems(), "\n"), "10.1.0.0/16 is not announced")
			if b.announcesPrefix() != test.want || isExplained == test.want {
				t.Errorf("announced: %v, want %v; problems: %q", b.announcesPrefix(), test.want, b.View().Problems())
			}
		})
	}
}

func TestGatewayThatDoesNotForwardWithdrawsOnlyThePrefixOfItsLostLink(t *testing.T) {
	for _, local := range []string{withBarePrefix, withPrefix + "upstream.announce = true\n"} {
		b := newBench(t, "pim.interfaces = ['eth1', 'eth2']\n"+local)
		b.setHost(map[string]host.Link{"eth1": eth1, "eth2": down(eth2)}, via("eth1", ce), host.Route{Prefix: eth1.Subnets[0], Interface: "eth1"})
		if !b.announcesPrefix() {
			t.Errorf("%s: it is withdrawn with another link", local)
		}
		b.setHost(map[string]host.Link{"eth1": down(eth1), "eth2": eth2})
		if b.announcesPrefix() {
			t.Errorf("%s: it outlasts its link", local)
		}
	}
}

func TestNextHopOffTheLinkMustBeANeighbor(t *testing.T) {
	b := newBench(t, withPIM+withPrefix+withForwarding+"upstream.announce = true\n") // whose link has no subnet
	b.setForwarding(true)
	for _, holdTime := range []time.Duration{0, pim.Forever} {
		b.fromCE(&pim.Hello{HoldTime: holdTime})
		b.wait(0)
		if b.announcesPrefix() != (holdTime > 0) {
			t.Errorf("after a Hello for %v, announced: %v", holdTime, b.announcesPrefix())
		}
	}
}

func TestWayToASource(t *testing.T) {
	linkLocal, stranger, none := ip("fe80::1"), ip("10.0.2.9"), netip.Addr{}
	tests := map[string]struct {
		routes   []host.Route
		why      drop.Reason
		neighbor netip.Addr
	}{
		"the equal path that has a neighbour": {[]host.Route{via("eth2", stranger), via("eth1", ce)}, drop.None, ce},
		"an IPv6 next hop":                    {[]host.Route{via("eth1", linkLocal)}, drop.None, ce},
		"an IPv6 next hop that nobody lists":  {[]host.Route{via("eth1", ip("fe80::2"))}, drop.NoPIMNeighbor, ip("fe80::2")},
		"an interface with one neighbour":     {[]host.Route{via("eth1", none)}, drop.None, ce},
		"an interface with none":              {[]host.Route{via("eth2", none)}, drop.NoPIMNeighbor, none},
		"no route":                            {nil, drop.SourceUnreachable, none},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, "pim.interfaces = ['eth1', 'eth2']\n"+withBarePrefix)
			b.setHost(map[string]host.Link{"eth1": eth1, "eth2": eth2}, test.routes...)
			b.fromCE(&pim.Hello{HoldTime: pim.Forever, Addresses: []netip.Addr{linkLocal}})
			b.route(flowRoute(mvpnsa.SourceTreeJoin, rd(1), local), pathFrom(nthPE(1)))
			b.expectJoin(local, test.why, test.neighbor)
			if slices.Contains(b.sent, "Join 10.1.0.1 3m30s") != (test.why == drop.None) {
				t.Errorf("sent %q", b.sent)
			}
		})
	}
}

func TestJoinSaysWhenNothingCanArrive(t *testing.T) {
	b := newBench(t, withPIM+withForwarding+withJoinOnLAN)
	b.route(prefixRoute(rd(2)), pathFrom(nthPE(1)))
	b.expectJoin(remote, drop.UnusableTunnel, netip.Addr{})

	member := memberRoute(rd(2), nthPE(1))
	b.route(member, pathVia(nthPE(1)))
	b.expectJoin(remote, drop.UnusableTunnel, netip.Addr{})
	mldp := tunnelFrom(nthPE(1))
	mldp.PMSI.Type = 2
	b.route(member, mldp)
	b.expectJoin(remote, drop.UnusableTunnel, netip.Addr{})
	b.route(member, tunnelFrom(nthPE(1)))
	b.expectJoin(remote, drop.NotForwarding, netip.Addr{})
	b.setForwarding(true)
	b.expectJoin(remote, drop.None, netip.Addr{})

	linkLocalOnly := host.Link{Index: 1, Up: true, Addrs: []netip.Addr{ip("fe80::9")}}
	b.setHost(map[string]host.Link{"eth1": linkLocalOnly})
	b.expectJoin(remote, drop.ReceiverLinkDown, netip.Addr{})
	if !slices.Equal(b.View().Problems(), []string{"PIM: interface eth1 has no IPv4 address; give it one"}) {
		t.Errorf("problems: %q", b.View().Problems())
	}
}

//rfc:7761 [4.3.2] The router with the higher priority is the DR
func TestOnlyAGatewayThatCanServeStandsForDR(t *testing.T) {
	b := newBench(t, withPIM+withForwarding+"pim.dr_priority = 9\n")
	expect := func(when string, want bool) {
		t.Helper()
		b.wait(0)
		if b.pim.IsDR("eth1", remote.Group) != want {
			t.Errorf("%s: is DR: %v", when, !want)
		}
	}
	b.fromCE(&pim.Hello{HoldTime: pim.Forever, DRPriority: new(uint32(0))})
	b.setCutOff(false)
	expect("without a tunnel", false)
	b.setForwarding(true)
	expect("with a tunnel", true)

	b.route(prefixRoute(rd(2)), pathFrom(nthPE(1)))
	b.setCutOff(true)
	expect("with a restarting peer's routes", true)
	b.route(prefixRoute(rd(2)))
	expect("without routes", false)

	join, fromOtherVPN := flowRoute(mvpnsa.SourceTreeJoin, rd(1), local), pathFrom(nthPE(1))
	fromOtherVPN.Local = true
	b.setCutOff(false)
	b.route(join, pathFrom(nthPE(1)))
	b.setCutOff(true)
	expect("as a feed, with a restarting peer's join", true)
	b.route(join, fromOtherVPN)
	expect("with only another VPN's join", false)

	b.setKernelState(fib.KernelState{Works: true, HasAdopted: true})
	expect("with adopted flows", true)
}

func TestGatewayWithAPartnerJoinsOnlyWithAllRoutes(t *testing.T) {
	b := newBench(t, withPIM+withForwarding+withJoinOnLAN+"site_of_origin = '65000:5'\n")
	b.setForwarding(true)
	b.fromCE(&pim.Hello{}) // so that it is the DR, however it ranks
	b.route(memberRoute(rd(2), nthPE(1)), tunnelFrom(nthPE(1)))
	b.route(prefixRoute(rd(2)), pathFrom(nthPE(1)))
	b.expectJoin(remote, drop.AwaitingRoutes, netip.Addr{})
	if !b.View().Health().YieldsDR || len(b.kernel[remote].Out) > 0 {
		t.Error("it stands for DR, or forwards")
	}
	b.setCutOff(false)
	b.expectJoin(remote, drop.None, netip.Addr{})
}

func TestRegisterIsForOneOfTwoVPNs(t *testing.T) {
	redRP := ip("10.0.9.2")
	blue := newBench(t, withPIM+withRP)
	red := newBench(t, "pim.interfaces = ['eth2']\nrp.address = '10.0.9.2'\n")
	red.config.Name = "red"
	sharing := rp.NewSharings([]*settings.VPN{blue.config, red.config})[blue.config.Instance]
	const neitherInterface = 3
	tests := map[string]struct {
		ifIndex   int
		to        netip.Addr
		blue, red int // packets and routes
	}{
		"on blue's interface for blue": {1, ourRP, 2, 0},
		"on blue's interface for red":  {1, redRP, 1, 0},
		"on neither for red":           {neitherInterface, redRP, 0, 2},
		"on neither for neither":       {neitherInterface, ip("10.0.9.3"), 1, 0},
	}
	for name, test := range tests {
		for b, want := range map[*bench]int{blue: test.blue, red: test.red} {
			b.SetSharing(sharing)
			b.setHost(map[string]host.Link{"eth1": eth1, "eth2": eth2})
			b.Forget(b.now, 0)
			b.skip(0)

			register := &pim.Register{Source: local.Source, Group: local.Group}
			b.ReceivePIM(b.now, pim.Packet{Source: ce, Destination: test.to, Message: register}, test.ifIndex, nil)
			b.wait(0)
			if len(b.sent) != want {
				t.Errorf("%s: %s sent %q", name, b.config.Name, b.sent)
			}
		}
	}
}
