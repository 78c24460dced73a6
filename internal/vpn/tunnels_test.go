package vpn

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/settings/settingstest"
	"sagw/internal/tunnel"
	"sagw/mvpnsa"
	"sagw/pim"
	"sagw/rpec"
)

const (
	withVXLAN     = withPIM + withPrefix + "forwarding.vni = 7\n"
	withSelective = "forwarding.selective = true\n"
	withTrees     = withPIM + withPrefix + "forwarding = { tunnel = 'pim_ssm', group = '232.0.0.1', core_interface = 'core', " +
		"selective = true, selective_groups = '232.0.1.0/30' }\n"
	wantsRemote = "pim.dr_priority = 9\njoins.static = [{ source = '10.2.0.1', group = '239.1.1.1', interface = 'eth1' }]\n"
)

var ourPE = ip("192.0.2.1")

func newTunnelBench(t testing.TB, lines string) *bench {
	t.Helper()
	b := newBench(t, lines)
	b.fromCE(&pim.Hello{HoldTime: pim.Forever, DRPriority: new(uint32(1))})
	b.setForwarding(true)
	b.setCutOff(false)
	b.route(prefixRoute(rd(2)), pathFrom(nthPE(2)))
	b.skip(0)
	return b
}

func spmsiRoute(rd mvpnsa.RD, pe netip.Addr, sg mcast.SG) wire.NLRI {
	return wire.NLRI{Family: wire.MVPN4, NLRI: mvpnsa.NLRI{Type: mvpnsa.SPMSI, RD: rd, Source: sg.Source, Group: sg.Group, Originator: pe}}
}

func leafRoute(answered wire.NLRI, pe netip.Addr) wire.NLRI {
	key, _ := answered.AppendBinary(nil) // a wrong one fails the test later
	return wire.NLRI{Family: answered.Family, NLRI: mvpnsa.NLRI{Type: mvpnsa.Leaf, RouteKey: string(key), Originator: pe}}
}

func askingForLeaves(pe netip.Addr) *wire.Attrs {
	attrs := tunnelFrom(pe)
	attrs.PMSI.Flags, attrs.PMSI.Label = tunnel.LeafInformationRequired, 0
	return attrs
}

func treeFrom(pe, group netip.Addr) *wire.Attrs {
	attrs := pathVia(pe)
	attrs.PMSI = &mvpnsa.PMSI{Type: 3, ID: slices.Concat(pe.AsSlice(), group.AsSlice())}
	return attrs
}

func (b *bench) ownSPMSI() wire.NLRI { return spmsiRoute(b.config.Export.RD, ourPE, local) }

func (b *bench) otherSiteJoins(paths ...*wire.Attrs) {
	b.route(flowRoute(mvpnsa.SourceTreeJoin, rd(1), local), paths...)
}

// expectSentTo takes the last byte of each leaf's address, or "all" for the inclusive tunnel.
func (b *bench) expectSentTo(d time.Duration, want string) {
	b.t.Helper()
	b.wait(d)
	var got []string
	for _, port := range b.kernel[local].Out {
		if port == (fib.Port{Kind: fib.Core}) {
			got = append(got, "all")
		} else {
			got = append(got, fmt.Sprint(port.Endpoint().Address.As4()[3]))
		}
	}
	if strings.Join(got, " ") != want {
		b.t.Fatalf("the flow is sent to %q, want %q", got, want)
	}
}

func (b *bench) expectReason(sg mcast.SG, why drop.Reason) {
	b.t.Helper()
	b.wait(0)
	join, exists := b.trees.Describe(mcast.TreeOf(sg))
	if !exists || join.Reason != why {
		b.t.Fatalf("the join is %+v, want the reason %q", join, why)
	}
}

//rfc:6514 [12.1] A root announces an S-PMSI route, and imports its Leaf routes by address
func TestNewFlowGoesOnlyToItsLeaves(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+withSelective)
	b.otherSiteJoins(pathFrom(nthPE(3)))
	b.expectSentTo(0, "")
	b.expectReason(local, drop.NoLeaf)
	attrs := b.exported[b.ownSPMSI()]
	if attrs == nil || attrs.PMSI.Flags != tunnel.LeafInformationRequired || attrs.PMSI.Label != 0 {
		t.Fatalf("the S-PMSI route has %+v", attrs)
	}

	b.route(leafRoute(b.ownSPMSI(), nthPE(4)), tunnelFrom(nthPE(4)))
	b.route(leafRoute(b.ownSPMSI(), nthPE(3)), tunnelFrom(nthPE(3)))
	b.route(leafRoute(b.ownSPMSI(), nthPE(5)), treeFrom(nthPE(5), ip("232.0.0.1")))
	b.expectSentTo(0, "3 4")
	b.expectReason(local, drop.None)
	b.expectDrops(drop.UnusableTunnel, 1)

	b.route(leafRoute(b.ownSPMSI(), nthPE(3)))
	b.expectSentTo(59*time.Second, "3 4") // RFC 7988 section 10
	b.expectSentTo(time.Second, "4")
	b.otherSiteJoins()
	b.expectSentTo(0, "")
	if b.exported[b.ownSPMSI()] != nil {
		t.Error("the S-PMSI route outlives the last join")
	}
}

func TestFlowThatNoLeafAnswersTakesTheInclusiveTunnel(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+withSelective+"forwarding.parent_continues = 1\n")
	b.otherSiteJoins(pathFrom(nthPE(3)))
	b.expectSentTo(0, "")
	b.expectSentTo(2900*time.Millisecond, "")
	b.expectSentTo(100*time.Millisecond, "all")

	b.route(leafRoute(b.ownSPMSI(), nthPE(4)), tunnelFrom(nthPE(4)))
	b.expectSentTo(0, "4")

	b.route(leafRoute(b.ownSPMSI(), nthPE(4)))
	b.expectSentTo(0, "4")
	b.expectSentTo(time.Second, "")
	b.expectSentTo(2*time.Second, "all")
}

//rfc:6513 [7.1.1] A running flow switches to a selective tunnel after a delay
func TestRunningFlowWaitsForItsLeaves(t *testing.T) {
	b := newTunnelBench(t, withVXLAN)
	b.otherSiteJoins(pathFrom(nthPE(3)))
	b.expectSentTo(0, "all")

	b.reload(withVXLAN + withSelective)
	b.route(leafRoute(b.ownSPMSI(), nthPE(3)), tunnelFrom(nthPE(3)))
	b.expectSentTo(2900*time.Millisecond, "all")
	b.expectSentTo(100*time.Millisecond, "3")

	// Under a new RD the leaves must answer again.
	old := b.ownSPMSI()
	b.Reconfigure(b.now, settingstest.VPNWithRD(t, "65000:9", withVXLAN+withSelective))
	b.expectSentTo(time.Minute, "all")
	b.route(leafRoute(b.ownSPMSI(), nthPE(4)), tunnelFrom(nthPE(4)))
	b.expectSentTo(0, "3 4") // the former leaf may be restarting
	b.expectSentTo(9*time.Minute, "4")

	b.setKernelState(fib.KernelState{Works: true, HasAdopted: true})
	b.expectSentTo(time.Minute, "all")
	b.setKernelState(fib.KernelState{Works: true})
	b.expectSentTo(3*time.Second, "4")

	b.reload(withVXLAN)
	b.expectSentTo(0, "all")
	if b.exported[old] != nil || b.View().Stats().Selective.Originated != 0 {
		t.Errorf("an S-PMSI route is left among %v", b.exported)
	}
}

func TestNoReceiverIsCutOffBySelectiveTunnels(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+withSelective+"joins.max_joins = 2\n")
	b.route(memberRoute(rd(3), nthPE(3)), tunnelFrom(nthPE(3)))
	b.otherSiteJoins(pathFrom(nthPE(3)))

	for pe := 3; pe <= 5; pe++ {
		b.route(leafRoute(b.ownSPMSI(), nthPE(pe)), tunnelFrom(nthPE(pe)))
	}
	b.expectSentTo(time.Minute, "all")
	b.route(leafRoute(b.ownSPMSI(), nthPE(3)))
	b.expectSentTo(time.Second, "all")
	b.expectSentTo(10*time.Second, "4 5")
}

//rfc:6514 [12.3] A PE answers its upstream PE's route while it has receivers
func TestLeafRouteFollowsTheReceivers(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+wantsRemote)
	offer, notUpstream := spmsiRoute(rd(2), nthPE(2), remote), spmsiRoute(rd(3), nthPE(3), remote)
	b.route(offer, askingForLeaves(nthPE(2)))
	b.route(notUpstream, askingForLeaves(nthPE(3)))
	b.expectReason(remote, drop.None) // although that PE has no inclusive tunnel

	attrs := b.exported[leafRoute(offer, ourPE)]
	if attrs == nil || tunnel.Text(attrs) != "vxlan 192.0.2.1 vni 7" || !attrs.Has(rpec.AddressTarget(nthPE(2), 0)) {
		t.Fatalf("the Leaf route has %+v", attrs)
	}
	if b.exported[leafRoute(notUpstream, ourPE)] != nil {
		t.Error("a PE is answered that the flow is not joined at")
	}

	b.route(prefixRoute(rd(3)), pathFrom(nthPE(3)))
	b.expectLeaves(notUpstream)
	b.reload(withVXLAN)
	b.expectLeaves()
	b.reload(withVXLAN + wantsRemote)
	b.expectLeaves(notUpstream)
	b.route(notUpstream)
	b.expectLeaves()
}

func (b *bench) expectLeaves(answered ...wire.NLRI) {
	b.t.Helper()
	b.wait(0)
	count := 0
	for n := range b.exported {
		if n.Type == mvpnsa.Leaf {
			count++
		}
	}
	isMissing := func(n wire.NLRI) bool { return b.exported[leafRoute(n, ourPE)] == nil }
	if count != len(answered) || slices.ContainsFunc(answered, isMissing) {
		b.t.Fatalf("there are %d Leaf routes, want those for %v", count, answered)
	}
}

//rfc:6625 [3.2.1] The most specific route matches
func TestWildcardRoutesMatch(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+"pim.dr_priority = 9\njoins.static = [{ source = '10.2.0.1', group = '239.1.1.1', interface = 'eth1' }, "+
		"{ source = '10.2.0.1', group = '232.1.1.1', interface = 'eth1' }]\n")
	offer := func(sg mcast.SG, attrs *wire.Attrs) wire.NLRI {
		n := spmsiRoute(rd(2), nthPE(2), sg)
		b.route(n, attrs)
		return n
	}
	usable := askingForLeaves(nthPE(2))

	everything := offer(mcast.SG{}, usable)
	offer(mcast.SG{Group: ip("232.1.1.1")}, usable) // (*,G) is not for a source-specific group
	b.expectLeaves(everything)
	ofSource := offer(mcast.SG{Source: remote.Source}, usable) // (S,*) is only for those
	b.expectLeaves(everything, ofSource)
	ofGroup := offer(mcast.SG{Group: remote.Group}, usable)
	b.expectLeaves(ofGroup, ofSource)

	onlyAsks := pathVia(nthPE(2))
	onlyAsks.PMSI = &mvpnsa.PMSI{Flags: tunnel.LeafInformationRequired}
	b.expectLeaves(offer(remote, onlyAsks), ofGroup, ofSource)

	mldp := pathVia(nthPE(2))
	mldp.PMSI = &mvpnsa.PMSI{Flags: tunnel.LeafInformationRequired, Type: 2}
	offer(remote, mldp)
	b.expectLeaves(ofSource)
	b.expectReason(remote, drop.UnusableTunnel)
}

func TestFlowsAreSentAndTakenOnTrees(t *testing.T) {
	b := newTunnelBench(t, withTrees+wantsRemote)
	inclusive, selective := ip("232.0.0.2"), ip("232.0.2.9")
	b.route(memberRoute(rd(2), nthPE(2)), treeFrom(nthPE(2), inclusive))
	for _, group := range []netip.Addr{inclusive, selective} {
		b.expectLeaves()
		got := b.kernel[remote].Feed.Expected()
		if got != (tunnel.Endpoint{Address: nthPE(2), Group: group}) {
			t.Errorf("the flow is taken from %+v, want the tree %v", got, group)
		}
		b.route(spmsiRoute(rd(2), nthPE(2), remote), treeFrom(nthPE(2), selective))
	}

	b.otherSiteJoins(pathFrom(nthPE(3)))
	b.expectReason(local, drop.None)
	tree := b.kernel[local].Out[0].Endpoint()
	if !b.config.Selective.Groups.Contains(tree.Group) || tunnel.Text(b.exported[b.ownSPMSI()]) != tunnel.PIMSSM.Text(tree) {
		t.Errorf("the flow is sent on %+v, and announced with %+v", tree, b.exported[b.ownSPMSI()])
	}
}
