package vpn

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/igmp"
	"sagw/internal/mcast"
	"sagw/internal/vpn/inspect"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/rp/senders"
	"sagw/internal/vpn/sadata"
	"sagw/internal/vpn/tib"
	"sagw/mvpnsa"
	"sagw/pim"
)

const (
	// withBoundary keeps in the group of the flows local, remote and onLAN.
	withBoundary = "boundary = { action = 'deny', group = '239.1.1.1' }\n"
	noBoundary   = "boundary = []\n"
)

var ssdp = ip("239.255.255.250")

// expectKeptIn checks that a flow has no route of any type, and does not touch the core in the kernel.
func (b *bench) expectKeptIn(sg mcast.SG, state tib.State) {
	b.t.Helper()
	b.expectReason(sg, drop.Boundary)
	for n := range b.exported {
		if n.Group == sg.Group || n.Type == mvpnsa.Leaf {
			b.t.Errorf("a %s route is announced", n.Type)
		}
	}
	if f := b.kernel[sg]; f.In.Kind == fib.Core || f.GoesTo(fib.Core) {
		b.t.Errorf("the kernel has %+v", f)
	}
	if join, _ := b.trees.Describe(mcast.TreeOf(sg)); join.State() != state {
		b.t.Errorf("the join is %s, want %s", join.State(), state)
	}
	isRecord := func(r journal.Record) bool {
		return r.SG == sg && r.Kind == journal.OriginJoin && r.Reason == drop.Boundary
	}
	if !slices.ContainsFunc(b.View().Rejected(), isRecord) || b.View().Stats().Joins.ByReason[drop.Boundary] != 1 {
		b.t.Errorf("the rejections are %+v, and %d joins are counted", b.View().Rejected(), b.View().Stats().Joins.ByReason[drop.Boundary])
	}
}

func TestRegisterIsNotCopiedToAMemberBeyondTheBoundary(t *testing.T) {
	const toMember = "register from 10.0.9.2 to 10.0.9.3"
	b := newBench(t, withAnycast+withPIM+withBoundary)
	b.register(ce, ourRP, local)
	b.expect(0, registerStop, toMember)

	toOtherSite := prefixRoute(rd(2))
	toOtherSite.Prefix = netip.MustParsePrefix("10.0.9.3/32")
	b.route(toOtherSite, pathFrom(ip("192.0.2.2")))
	b.register(ce, ourRP, local)
	b.expect(0, registerStop)
}

func (b *bench) ceJoins(sg mcast.SG) {
	set := pim.GroupSet{Group: sg.Group, Joins: []pim.Source{{Address: sg.Source}}}
	b.fromCE(&pim.JoinPrune{Upstream: ourLink, HoldTime: pim.Forever, Groups: []pim.GroupSet{set}})
}

//rfc:2365 [5] A boundary stops its groups' packets in both directions, and accepts no join for them
func TestDefaultBoundaryStopsAReceiverThatNamesTheSource(t *testing.T) {
	sg := mcast.SG{Source: remote.Source, Group: ssdp}
	for name, join := range map[string]func(*bench){
		"host":   func(b *bench) { b.fromHost(igmp.Allow, sg.Group, sg.Source) },
		"router": func(b *bench) { b.ceJoins(sg) },
		"static": func(b *bench) {
			b.reload(withHosts + "joins.static = [{ source = '10.2.0.1', group = '239.255.255.250', interface = 'eth1' }]\n")
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newHostBench(t)
			b.route(spmsiRoute(rd(1), nthPE(1), sg), askingForLeaves(nthPE(1)))
			join(b)
			b.expectKeptIn(sg, tib.Waiting)
			if out := b.arrive(fib.Port{Kind: fib.Core}, sg, 16); out != nil {
				t.Errorf("a packet from the inclusive tunnel went to %v", out)
			}
		})
	}
}

func TestDefaultBoundaryHoldsForSiteLocalIPv6(t *testing.T) {
	for group, crosses := range map[string]bool{"ff05::1:3": false, "ff35::8000:1": false, "ff38::8000:1": true} {
		sg := mcast.SG{Source: ip("2001:db8:2::1"), Group: ip(group)}
		b := newBench(t, fmt.Sprintf("joins.static = [{ source = '%v', group = '%v' }]\n", sg.Source, sg.Group))
		b.setCutOff(false)
		b.route(wire.NLRI{Family: wire.VPN6, NLRI: mvpnsa.NLRI{RD: rd(1)}, Prefix: netip.MustParsePrefix("2001:db8:2::/48")}, pathFrom(nthPE(1)))
		if crosses {
			b.expectReason(sg, drop.None)
		} else {
			b.expectKeptIn(sg, tib.Waiting)
		}
	}
}

func TestBoundaryBySourceHoldsForAnySourceReceivers(t *testing.T) {
	b := newHostBench(t)
	b.fromHost(igmp.ToExclude, remote.Group)
	b.expectServed(0, remote, otherRemote)

	b.reload(withHosts + "boundary = { action = 'deny', source = '10.2.0.2' }\n")
	b.wait(0)
	if f := b.kernel[otherRemote]; f.In.Kind != fib.NoPort {
		t.Errorf("while the source still counts as active, the kernel has %+v", f)
	}
	b.expectServed(5*time.Second, remote)

	b.reload(withHosts)
	b.expectServed(0, remote, otherRemote)
}

//rfc:2365 [5] A boundary stops its groups' packets in both directions, and accepts no join for them
func TestBoundaryRefusesTheJoinOfAnotherPE(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+withSelective+withRP+withBoundary)
	b.otherSiteJoins(pathFrom(nthPE(2)))
	b.route(leafRoute(b.ownSPMSI(), nthPE(2)), tunnelFrom(nthPE(2)))
	b.expect(time.Second) // not even a PIM Join, which would draw the flow to the gateway
	b.expectKeptIn(local, tib.Waiting)
	if _, isStopped := b.drRegisters(false); !isStopped {
		t.Error("the DR goes on registering a flow that nobody may have")
	}

	b.otherSiteJoins()
	b.wait(0)
	if flows := b.View().Stats().Joins.Flows; flows != 0 {
		t.Errorf("%d flows are left", flows)
	}
}

func TestBoundaryLeavesTheSiteItsOwnTraffic(t *testing.T) {
	b := newLANBench(t, withRP+withMSDP+withReceiver+withBoundary)
	b.hostSends(onLAN)
	b.expect(0, "SA 10.0.2.10, RP 10.0.9.1, with 20 bytes", "SA 10.0.2.10, RP 10.0.9.1")
	b.expectReason(onLAN, drop.None)

	b.route(flowRoute(mvpnsa.SourceTreeJoin, rd(1), onLAN), pathFrom(nthPE(2)))
	b.expectKeptIn(onLAN, tib.Joined)
	if out := b.hostSends(onLAN); !slices.Equal(out, toReceiver) {
		t.Errorf("the packet went to %v", out)
	}
}

func TestBoundaryLeavesTheSiteItsFirstPackets(t *testing.T) {
	b := newDataBench(t, withBoundary)
	b.saWithData(member, member, packetOf(local, 16))
	b.expectData(sadata.Counts{Received: 1, Sent: 1, Delivered: 1})
}

// A unicast VPN carries SAs and Registers between sites, whatever the boundary says.
func TestBoundaryStopsEncapsulatedPacketsFromAnotherSite(t *testing.T) {
	moveSource := func(b *bench) {
		b.route(wire.NLRI{Family: wire.VPN4, NLRI: mvpnsa.NLRI{RD: rd(2)}, Prefix: netip.PrefixFrom(local.Source, 32)}, pathFrom(nthPE(2)))
	}
	t.Run("in an SA", func(t *testing.T) {
		b := newDataBench(t, withBoundary)
		moveSource(b)
		b.saWithData(member, member, packetOf(local, 16))
		b.expectData(sadata.Counts{Received: 1})
	})
	t.Run("in a Register", func(t *testing.T) {
		b := newDataBench(t, withRP+withBoundary)
		moveSource(b)
		b.expectRegisterToGo(nil, true)
		b.expectData(sadata.Counts{})
	})
}

func TestBoundaryStopsRegistersToAnRPAtAnotherSite(t *testing.T) {
	const withFarRP = "rp.address = '10.2.9.9'\n"
	b := newLANBench(t, withFarRP+withBoundary)
	b.hostSends(onLAN)
	b.expectRegisters("D") // nothing says yet that the RP is elsewhere

	b.route(prefixRoute(rd(2)), pathVia(nthPE(2)))
	b.wait(0)
	b.hostSends(onLAN)
	b.wait(time.Minute)
	b.expectRegisters("")
	b.expectSender(senders.KeptAtSite, drop.Boundary)

	b.reload(withLANs + withFarRP)
	b.wait(0)
	b.hostSends(onLAN)
	b.expectRegisters("ND")

	b.reload(withLANs + withFarRP + withBoundary)
	b.wait(0)
	b.expectSender(senders.KeptAtSite, drop.Boundary)
	b.route(prefixRoute(rd(2)))
	b.wait(0)
	b.expectSender(senders.Join, drop.None)
}

// newBusySite has a source that another site joins, and a receiver of that site's source. Both use selective tunnels.
func newBusySite(t *testing.T, lines string) *bench {
	b := newTunnelBench(t, lines)
	b.sa(crp, local)
	b.otherSiteJoins(pathFrom(nthPE(2)))
	b.route(leafRoute(b.ownSPMSI(), nthPE(2)), tunnelFrom(nthPE(2)))
	b.route(flowRoute(mvpnsa.SourceActive, rd(2), remote), pathWithRP(otherRP))
	b.route(spmsiRoute(rd(2), nthPE(2), remote), askingForLeaves(nthPE(2)))
	b.skip(10 * time.Second)
	return b
}

// outcome lists what the VPN tells BGP, the kernel and the operator.
func (b *bench) outcome() (facts []string) {
	for n := range maps.Keys(b.exported) {
		facts = append(facts, fmt.Sprintf("%s route for %v", n.Type, n.Source))
	}
	for _, sg := range []mcast.SG{local, remote} {
		e, f := b.View().Explain(sg, sg == remote), b.kernel[sg]
		join, _ := b.trees.Describe(mcast.TreeOf(sg))
		facts = append(facts, fmt.Sprintf("%v: fate %d %q, join %s %q, %s", sg, e.Fate, e.Reason, join.State(), join.Reason, describePorts(f)))
	}
	slices.Sort(facts)
	return facts
}

// describePorts spells out each endpoint. A port holds only a handle of it, whose address changes with garbage collection.
func describePorts(f fib.Entry) string {
	describe := func(p fib.Port) string { return fmt.Sprint(p.Kind, p.Interface, p.Endpoint()) }
	text := fmt.Sprint("from ", describe(f.In), f.Feed)
	for _, p := range f.Out {
		text += " to " + describe(p)
	}
	return text
}

func TestReloadOfTheBoundaryEndsWhereAFreshGatewayWould(t *testing.T) {
	const site = withVXLAN + withSelective + withMSDP + wantsRemote + "joins.withdraw_delay = 60\njoins.prune_delay = 60\n"
	open, closed := newBusySite(t, site+noBoundary).outcome(), newBusySite(t, site+withBoundary).outcome()
	if len(open) != len(closed)+4 {
		t.Fatalf("want a Source Active route, a join, an S-PMSI and a Leaf route more in\n%q\nthan in\n%q", open, closed)
	}

	for _, tt := range []struct {
		before, after string
		want          []string
	}{{noBoundary, withBoundary, closed}, {withBoundary, noBoundary, open}} {
		b := newBusySite(t, site+tt.before)
		b.reload(site + tt.after)
		b.wait(0)
		if diff := cmp.Diff(tt.want, b.outcome()); diff != "" {
			t.Errorf("after a reload to %s(-fresh +reloaded):\n%s", tt.after, diff)
		}
	}
}

func TestBoundaryStopsPacketsBeforeTheJoinRateAllowsAWithdrawal(t *testing.T) {
	const site = withVXLAN + wantsRemote + "joins.rate = 1\n"
	b := newTunnelBench(t, site)
	b.reload(site + withBoundary)
	b.expectReason(remote, drop.JoinRate)
	if f := b.kernel[remote]; f.In.Kind != fib.NoPort {
		t.Errorf("the kernel has %+v", f)
	}
	b.wait(2 * time.Second)
	b.expectKeptIn(remote, tib.Waiting)
}

func TestExplainNamesTheBoundary(t *testing.T) {
	b := newBench(t, withBoundary)
	route := flowRoute(mvpnsa.SourceActive, rd(2), remote)
	b.route(route, pathWithRP(otherRP))
	b.ClearCounters()
	if e := b.View().Explain(remote, true); e.Fate != inspect.Rejected || e.Reason != drop.Boundary || !e.StaysAtSite {
		t.Errorf("without its record, the route has fate %d for %q", e.Fate, e.Reason)
	}

	b.route(route, pathWithRP(otherRP))
	b.route(route)
	b.reload(noBoundary)
	b.wait(0)
	if e := b.View().Explain(remote, false); e.Fate != inspect.Ended || e.StaysAtSite {
		t.Errorf("a boundary that is gone leaves fate %d for %q", e.Fate, e.Reason)
	}
}
