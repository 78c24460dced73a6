package vpn

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/internal/settings/settingstest"
	"sagw/internal/vpn/rp"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/rp/rpmap/rpmaptest"
	"sagw/internal/vpn/site"
	"sagw/mvpnsa"
	"sagw/pim"
)

const withDiscovery = withPIM + withPrefix + "pim.rp_discovery = ['bsr', 'auto_rp']\npim.hello_interval = 18000\n"

var (
	siteBSR, backupRP = ip("10.1.0.250"), ip("10.0.9.2")
	allPIMRouters     = ip("224.0.0.13")
	forwarded         = "bootstrap from 10.0.1.1 to 224.0.0.13"
)

func bootstrapOf(bsr, rp netip.Addr) *pim.Bootstrap {
	groups := netip.MustParsePrefix("224.0.0.0/4")
	if bsr.Is6() {
		groups = netip.MustParsePrefix("ff00::/8")
	}
	rps := []rpmap.Candidate{{Address: rp, HoldTime: 150 * time.Second}}
	m := rpmap.Bootstrap{BSR: bsr, Ranges: []rpmap.Range{{Groups: groups, Total: 1, RPs: rps}}}
	return &pim.Bootstrap{Body: rpmaptest.Bootstrap(&m)}
}

func (b *bench) onLink(iface string, from netip.Addr, m pim.Message) {
	to := allPIMRouters
	if from.Is6() {
		to = ip("ff02::d")
	}
	b.ReceivePIM(b.now, pim.Packet{Interface: iface, Source: from, Destination: to, Message: m}, 1, nil)
}

func (b *bench) electRP(rp netip.Addr) { b.onLink("eth1", ce, bootstrapOf(siteBSR, rp)) }

func (b *bench) routeWithoutRP(sg mcast.SG) {
	b.route(flowRoute(mvpnsa.SourceActive, rd(1), sg), pathVia(nthPE(1)))
}

func TestARouteThatWaitsForAnRPFollowsTheMapping(t *testing.T) {
	b := newBench(t, withMSDP+withDiscovery)
	b.routeWithoutRP(remote)
	b.route(flowRoute(mvpnsa.SourceActive, rd(1), nthFlow(7)), pathWithRP(ip("10.7.7.7")))
	b.expect(0, "SA 10.1.0.7, RP 10.7.7.7")
	b.expectDrops(drop.NoRP, 1)

	b.electRP(ourRP)
	b.expect(0, "SA 10.2.0.1, RP 10.0.9.1", forwarded)
	b.electRP(ourRP)
	if deadline, _ := b.Deadline(); !deadline.After(b.now) {
		t.Error("a refresh left work to do")
	}
	b.expect(0, forwarded)
	b.electRP(backupRP)
	b.expect(0, "SA 10.2.0.1, RP 10.0.9.2", forwarded)

	b.skip(280 * time.Second)
	b.expect(time.Minute, "SA 10.1.0.7, RP 10.7.7.7")
	if changes := b.rps.Stats().Changes; changes != 3 {
		t.Errorf("the mapping changed %d times", changes)
	}
}

func TestEverySourceFollowsAMappingThatFlaps(t *testing.T) {
	const sources = 5000 // more than one batch
	b := newBench(t, withMSDP+withDiscovery)
	for n := range sources {
		b.routeWithoutRP(nthFlow(n + 1))
	}
	b.electRP(ourRP)
	b.skip(0)

	told := map[netip.Addr]netip.Addr{}
	step := func() {
		b.Advance(b.now)
		for b.HasSAs(crp) {
			_, sas := b.NextSAs(b.now, nil, crp)
			for _, sa := range sas {
				told[sa.Source] = sa.RP
			}
		}
	}

	// The RP comes back while the first batch alone has been told of its backup.
	b.electRP(backupRP)
	step()
	b.electRP(ourRP)
	for range 10 {
		step()
	}
	for source, rp := range told {
		if rp != ourRP {
			t.Fatalf("%v was last sent with %v", source, rp)
		}
	}

	clear(told)
	for n := range 4 {
		b.electRP(nthPE(n + 1))
		step()
	}
	if len(told) != sources {
		t.Errorf("while the RP kept changing, only %d sources were sent", len(told))
	}
}

func TestASenderFollowsTheLearnedRP(t *testing.T) {
	b := newLANBench(t, "pim.rp_discovery = 'bsr'\n")
	b.hostSends(onLAN)
	b.expectRegisters("")

	b.electRP(backupRP)
	b.skip(0)
	b.expectRegisters("N") // the new RP hears of it before its next packet
	b.hostSends(onLAN)
	b.expectRegisters("D")

	b.electRP(ourRP)
	b.skip(0)
	b.hostSends(onLAN)
	if !b.isActive(onLAN) {
		t.Error("the gateway has become the RP, and has not made the sender a source")
	}
}

func TestAnSAWithAFormerOrUnlearnedRPMayBeAnEcho(t *testing.T) {
	b := newBench(t, withMSDP+withDiscovery+"site_of_origin = '65000:7'\n")
	b.SetBGPSynced(b.now, true)
	b.routeWithoutRP(remote)
	b.sa(ourRP, remote) // the site's other gateway has learned the RP first
	b.expect(3 * time.Second)

	b.Forget(b.now, 0)
	b.electRP(ourRP)
	b.skip(0)
	b.electRP(backupRP)
	b.skip(0)
	b.sa(ourRP, remote)
	b.skip(3 * time.Second)
	if stats := b.View().Stats().Sources; stats.Routes != stats.RoutesMarked {
		t.Errorf("the echo was announced without a mark: %+v", stats)
	}
}

func TestRegistersAndJoinsFollowTheLearnedRP(t *testing.T) {
	b := newBench(t, withDiscovery)
	b.register(ce, ourRP, local)
	b.expectDrops(drop.NotOurRP, 1)
	b.electRP(ourRP)
	b.register(ce, ourRP, local)
	b.skip(0)
	if !b.isActive(local) || b.View().Explain(local, false).RP != ourRP {
		t.Fatal("the Register to the learned RP was not taken")
	}

	shared := []pim.Source{{Address: ourRP, Wildcard: true, RPT: true}}
	join := &pim.JoinPrune{Upstream: ourLink, HoldTime: time.Minute, Groups: []pim.GroupSet{{Group: ip("239.2.2.2"), Joins: shared}}}
	b.fromCE(join)
	b.expectDrops(drop.WrongRP, 0)
	b.electRP(backupRP)
	b.expect(0, "withdraw source_active 65000:1 10.1.0.1", forwarded)
	b.fromCE(join)
	b.expectDrops(drop.WrongRP, 1)
}

func TestStaticRPsWinAndReloadsApply(t *testing.T) {
	b := newBench(t, withDiscovery+"rp = [{ address = '10.0.9.1', groups = '238.0.0.0/7' }]\n")
	ranges := []rpmap.AutoRPRange{{Groups: netip.MustParsePrefix("239.1.0.0/16")}}
	m := rpmap.AutoRP{RPs: []rpmap.AutoRPEntry{{Address: backupRP, Ranges: ranges}}}
	b.ReceiveAutoRP(b.now, siteBSR, rpmaptest.AutoRP(&m))
	expect := func(want netip.Addr) {
		t.Helper()
		got, _ := b.rps.For(local.Group)
		deciding, _ := b.rps.DecidingMapping(local.Group)
		if got != want || deciding.RP != want {
			t.Fatalf("the RP is %v by %+v, want %v", got, deciding, want)
		}
	}
	expect(ourRP)
	b.reload(withDiscovery)
	expect(backupRP)
	b.reload(withPIM)
	expect(netip.Addr{})
}

//rfc:5059 [3.1.3] A message must come from a neighbour, and from the one towards the BSR
func TestBootstrapChecks(t *testing.T) {
	b := newBench(t, withDiscovery+"pim.accept_rps_from = '10.0.0.0/8'\n")
	b.onLink("eth1", ip("10.0.1.3"), bootstrapOf(siteBSR, ourRP))
	b.expectDrops(drop.UnknownNeighbor, 1)
	b.onLink("eth1", ip("10.0.1.3"), &pim.Hello{HoldTime: pim.Forever})
	b.skip(0)

	b.onLink("eth1", ip("10.0.1.3"), bootstrapOf(siteBSR, ourRP))
	b.onLink("eth1", ce, bootstrapOf(ip("10.77.0.1"), ourRP))
	b.expectDrops(drop.BSRRPFFailure, 2)
	b.onLink("eth1", ce, bootstrapOf(ip("192.0.2.9"), ourRP))
	b.expectDrops(drop.RPMappingDenied, 1)
	b.onLink("eth1", ce, &pim.Bootstrap{Body: []byte{1}})
	b.expectDrops(drop.BadRPMapping, 1)
	b.expect(0)

	b.ReceivePIM(b.now, pim.Packet{Interface: "eth1", Source: ce, Destination: ourLink, Message: bootstrapOf(ip("10.77.0.1"), ourRP)}, 1, nil)
	b.expect(0)
	if rp, _ := b.rps.For(local.Group); rp != ourRP {
		t.Errorf("after a unicast message at startup the RP is %v", rp)
	}
}

//rfc:5059 [3.4, 3.5] Messages go on to every link with a neighbour, and the DR gives the last one to a new neighbour
func TestBootstrapGoesToLinksWithNeighborsAndToNewcomers(t *testing.T) {
	b := newBench(t, "upstream.local = [{ prefix = '10.1.0.0/16', via = '10.0.1.2', interface = 'eth1' }]\n"+
		"pim = { interfaces = ['eth1', 'eth2'], rp_discovery = 'bsr' }\n")
	b.setLinks(map[string]host.Link{
		"eth1": {Index: 1, Up: true, Addrs: []netip.Addr{ourLink}},
		"eth2": {Index: 2, Up: true, Addrs: []netip.Addr{ip("10.0.2.1")}},
	})
	b.skip(0)
	b.electRP(ourRP)
	b.expect(0, forwarded)

	const hello, onSecond = "Hello 1m45s", "bootstrap from 10.0.2.1 to 224.0.0.13"
	b.onLink("eth2", ip("10.0.2.2"), &pim.Hello{HoldTime: pim.Forever})
	b.expect(0, hello, onSecond)
	b.onLink("eth2", ip("10.0.2.2"), &pim.Hello{HoldTime: pim.Forever, GenerationID: new(uint32(2))})
	b.expect(0, hello)
	b.expect(time.Second, onSecond)
	b.onLink("eth2", ip("10.0.2.3"), &pim.Hello{HoldTime: pim.Forever})
	b.expect(2*time.Second, hello) // 10.0.2.2 is the DR

	b.electRP(ourRP)
	b.expect(0, forwarded, onSecond)
}

func TestALearnedIPv6RPGetsItsRegisterSocket(t *testing.T) {
	b := newBench(t, withPIM+"pim.rp_discovery = 'bsr'\nupstream.local = [{ prefix = 'fd00::/16', via = 'fe80::2' }]\n")
	b.setLinks(map[string]host.Link{"eth1": {Index: 1, Up: true, Addrs: []netip.Addr{ip("fe80::1")}}})
	b.onLink("eth1", ip("fe80::2"), &pim.Hello{HoldTime: pim.Forever})
	b.skip(0)
	hasSocket := func() bool {
		_, has := b.Plan().PIM[site.Socket{IPv6: true}]
		return has
	}
	before := hasSocket()
	b.onLink("eth1", ip("fe80::2"), bootstrapOf(ip("fd00::5"), ip("fd00::9")))
	if before || !b.takeRequests().Plan || !hasSocket() {
		t.Error("the socket did not follow the RP")
	}
}

func TestRegistersToALearnedRPInASharedNamespace(t *testing.T) {
	for _, tt := range []struct {
		other    string
		ifIndex  int
		isTaken  bool
		refusals uint64
	}{
		{"pim.interfaces = 'eth2'", 9, true, 0},
		{"pim.interfaces = 'eth2'\nrp.address = '10.0.9.1'", 9, false, 0},
		{"pim = { interfaces = 'eth2', rp_discovery = 'bsr' }", 9, false, 1},
		{"pim = { interfaces = 'eth2', rp_discovery = 'bsr' }", 1, true, 0},
	} {
		b := newBench(t, withDiscovery)
		red := settingstest.VPNWithRD(t, "65000:2", tt.other)
		red.Name = "red"
		b.SetSharing(rp.NewSharings([]*settings.VPN{red, b.View().Config()})[red.Instance])
		b.electRP(ourRP)
		register := &pim.Register{Source: local.Source, Group: local.Group}
		b.ReceivePIM(b.now, pim.Packet{Source: ce, Destination: ourRP, Message: register}, tt.ifIndex, nil)
		if b.isActive(local) != tt.isTaken {
			t.Errorf("%+v: taken is %v", tt, !tt.isTaken)
		}
		b.expectDrops(drop.AmbiguousRP, tt.refusals)
	}
}

func TestASourceThatEndsWithPIMIsExplained(t *testing.T) {
	b := newBench(t, withRP+withPIM)
	b.register(ce, ourRP, local)
	b.reload(withRP)
	b.skip(time.Second)
	rejected := b.View().Rejected()
	if len(rejected) != 1 || !strings.Contains(fmt.Sprint(rejected[0].Detail), "has no [vpn.pim]") {
		t.Errorf("the rejections are %+v", rejected)
	}
}

//rfc:5059 [3.4] A router passes Bootstrap messages on even if it does not use their RPs
func TestBootstrapIsRelayedWithoutDiscovery(t *testing.T) {
	b := newLANBench(t, "")
	b.onLink("eth2", ip("10.0.2.2"), &pim.Hello{HoldTime: pim.Forever})
	b.skip(0)
	b.electRP(backupRP)
	b.expect(0, forwarded, "bootstrap from 10.0.2.1 to 224.0.0.13")
	if rp, isKnown := b.rps.For(local.Group); isKnown {
		t.Errorf("it has learned the RP %v", rp)
	}

	b.onLink("eth2", ip("10.0.2.2"), bootstrapOf(siteBSR.Next(), backupRP))
	b.expect(0)
	b.expectDrops(drop.BSRRPFFailure, 1)
}
