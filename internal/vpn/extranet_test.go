package vpn

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/private"
	"sagw/internal/tunnel"
	"sagw/mvpnsa"
	"sagw/pim"
	"sagw/rpec"
)

const withMPLS = withPIM + withPrefix + "forwarding.tunnel = 'mpls_udp'\nforwarding.label = 1001\n"

var (
	ownTarget, _  = rpec.ParseTarget("65000:1")
	feedTarget, _ = rpec.ParseTarget("65000:2")
)

// labelFrom is the tunnel of a router that speaks MPLS in UDP.
func labelFrom(pe netip.Addr, label uint32, communities ...rpec.Community) *wire.Attrs {
	attrs := pathVia(pe, append(communities, rpec.MPLSInUDP())...)
	attrs.PMSI = &mvpnsa.PMSI{Type: mvpnsa.IngressReplication, Label: label << 4, ID: pe.AsSlice()}
	return attrs
}

// ofGateway marks a route as that of a gateway's VRF, which exports and imports one target.
func ofGateway(attrs *wire.Attrs, number uint16, target rpec.Community) *wire.Attrs {
	targets := []rpec.Community{target}
	attrs.Communities = slices.Concat(attrs.Communities, targets, private.VRFMarks(number, targets, targets))
	return attrs
}

func (b *bench) expectMembers(d time.Duration, ipv4, ipv6 []tunnel.Endpoint) {
	b.t.Helper()
	b.wait(d)
	got := b.Plan().Members
	if !slices.Equal(got.IPv4, ipv4) || !slices.Equal(got.IPv6, ipv6) {
		b.t.Fatalf("the members are %v, want %v and %v", got, ipv4, ipv6)
	}
}

func (b *bench) expectFeed(inclusive, selective tunnel.Endpoint) tunnel.Feed {
	b.t.Helper()
	b.wait(0)
	feed := b.kernel[remote].Feed
	if feed.Inclusive != inclusive || feed.Selective != selective {
		b.t.Fatalf("the flow is taken from %+v, want %v and %v", feed, inclusive, selective)
	}
	return feed
}

func at(pe int, label uint32) tunnel.Endpoint {
	return tunnel.Endpoint{Address: nthPE(pe), Label: label}
}

// These are what the VRF that pathFrom names is given for its IPv4 tunnels.
const (
	leafLabel      = 786432 + 4*7
	selectiveLabel = leafLabel + 2
)

//rfc:6515 [4.1] Each family is sent with the label of the PE's route for that family
func TestEachRDAndFamilyIsAMember(t *testing.T) {
	b := newTunnelBench(t, withMPLS)
	forIPv6 := memberRoute(rd(2), nthPE(2))
	forIPv6.Family = wire.MVPN6
	b.route(memberRoute(rd(2), nthPE(2)), labelFrom(nthPE(2), 1404))
	b.route(forIPv6, labelFrom(nthPE(2), 1406))
	b.route(memberRoute(rd(3), nthPE(2)), labelFrom(nthPE(2), 1504))
	b.expectMembers(0, []tunnel.Endpoint{at(2, 1404), at(2, 1504)}, []tunnel.Endpoint{at(2, 1406)})
}

func TestRootSendsToAnotherVPNOnlyByItsLeafRoute(t *testing.T) {
	b := newTunnelBench(t, withMPLS+"import_targets = '65000:2'\n")
	b.route(memberRoute(rd(2), nthPE(2)), ofGateway(labelFrom(nthPE(2), 2001), 1, ownTarget))
	b.route(memberRoute(rd(3), nthPE(3)), ofGateway(labelFrom(nthPE(3), 3002), 2, feedTarget))
	b.expectMembers(0, []tunnel.Endpoint{at(2, 2001)}, nil)

	answer := leafRoute(memberRoute(b.config.Export.RD, ourPE), nthPE(4))
	b.route(answer, labelFrom(nthPE(4), leafLabel))
	withLeaf := []tunnel.Endpoint{at(2, 2001), at(4, leafLabel)}
	b.expectMembers(0, withLeaf, nil)
	b.route(answer)
	b.expectMembers(59*time.Second, withLeaf, nil)
	b.expectMembers(time.Second, withLeaf[:1], nil)
}

//rfc:7988 [4.1.1] An inclusive tunnel is joined by a Leaf route where our I-PMSI route will not do
func TestInclusiveTunnelIsAnsweredUnlessOurOwnLabelWillDo(t *testing.T) {
	b := newTunnelBench(t, withMPLS+wantsRemote+"import_targets = '65000:2'\n")
	member, sibling := memberRoute(rd(2), nthPE(2)), memberRoute(rd(3), nthPE(2))
	expectOwnLabel := func() {
		t.Helper()
		b.expectLeaves()
		b.expectFeed(at(2, 1001), tunnel.Endpoint{})
	}
	expectLeafLabel := func() {
		t.Helper()
		b.expectLeaves(member)
		b.expectFeed(at(2, leafLabel), tunnel.Endpoint{})
		if label := b.exported[leafRoute(member, ourPE)].PMSI.Label >> 4; label != leafLabel {
			t.Fatalf("the Leaf route has the label %d", label)
		}
	}

	b.route(member, labelFrom(nthPE(2), 2001, feedTarget)) // a router would not follow our answer
	expectOwnLabel()
	b.route(member, ofGateway(labelFrom(nthPE(2), 2001), 7, feedTarget))
	expectLeafLabel()
	b.route(member, ofGateway(labelFrom(nthPE(2), 2001), 7, ownTarget))
	expectOwnLabel()
	b.route(sibling, ofGateway(labelFrom(nthPE(2), 2002), 8, ownTarget))
	expectLeafLabel()
	b.route(sibling)
	expectOwnLabel()

	asks := labelFrom(nthPE(2), 0)
	asks.PMSI.Flags = tunnel.LeafInformationRequired
	b.route(member, asks)
	expectLeafLabel()
	b.expectMembers(0, nil, nil)
}

//rfc:7900 [7.4] A flow's tunnel is one of the VRF at which it is joined
func TestFlowIsNotTakenFromAnotherVRFOfItsPE(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+wantsRemote)
	b.route(prefixRoute(rd(2)), pathVia(nthPE(2), rpec.RouteImport(nthPE(2), 7), ownTarget))
	otherVRF := func(attrs *wire.Attrs) *wire.Attrs { return ofGateway(attrs, 8, ownTarget) }
	b.route(memberRoute(rd(1), nthPE(2)), otherVRF(tunnelFrom(nthPE(2))))
	b.route(spmsiRoute(rd(1), nthPE(2), remote), otherVRF(askingForLeaves(nthPE(2))))
	b.expectLeaves()
	b.expectFeed(tunnel.Endpoint{}, tunnel.Endpoint{})
	b.expectReason(remote, drop.UnusableTunnel)

	// The right VRF is known by its number while its RD changes.
	b.route(memberRoute(rd(9), nthPE(2)), ofGateway(tunnelFrom(nthPE(2)), 7, ownTarget))
	feed := b.expectFeed(at(2, 7), tunnel.Endpoint{})
	if feed.Sender != tunnel.SenderAt(at(2, 9)) {
		t.Errorf("the packets must come from %x", feed.Sender)
	}
}

//rfc:7900 [7.4] A flow's tunnel is one of the VRF at which it is joined
func TestRoutersTunnelIsFoundByACommonImportTarget(t *testing.T) {
	b := newTunnelBench(t, withMPLS+wantsRemote)
	b.route(prefixRoute(rd(2)), pathVia(nthPE(2), rpec.RouteImport(nthPE(2), 7), ownTarget, feedTarget))
	separation, _ := rpec.Decode(nil, []byte{3, 5, 0, 0, 0, 0, 0, 0}, false)
	member := memberRoute(rd(9), nthPE(2))
	for _, unmatched := range [][]rpec.Community{{feedTarget}, {ownTarget, separation[0]}} {
		b.route(member, labelFrom(nthPE(2), 2001, unmatched...))
		b.expectFeed(tunnel.Endpoint{}, tunnel.Endpoint{})
	}
	b.route(member, labelFrom(nthPE(2), 2001, ownTarget))
	b.expectFeed(at(2, 1001), tunnel.Endpoint{})

	offer, asks := spmsiRoute(rd(8), nthPE(2), remote), labelFrom(nthPE(2), 0, ownTarget)
	asks.PMSI.Flags = tunnel.LeafInformationRequired
	b.route(offer, asks)
	b.expectLeaves(offer)
	b.route(memberRoute(rd(2), nthPE(2)), labelFrom(nthPE(2), 2002, ownTarget)) // so that offer is another VRF's
	b.expectLeaves()
}

// RFC 7988 sections 3 and 5.
//
//rfc:7988 [5] The tunnel identifier of an S-PMSI route is ignored
func TestIdentifierOfASelectiveTunnelIsIgnored(t *testing.T) {
	for _, identifier := range []string{"0.0.0.0", "198.51.100.9", "192.0.2.1"} {
		b := newTunnelBench(t, withMPLS+wantsRemote)
		offer, asks := spmsiRoute(rd(2), nthPE(2), remote), labelFrom(nthPE(2), 3)
		asks.PMSI.Flags, asks.PMSI.ID = tunnel.LeafInformationRequired, ip(identifier).AsSlice()
		b.route(offer, asks)
		b.expectLeaves(offer)
		b.expectFeed(tunnel.Endpoint{}, at(2, selectiveLabel))

		b.route(memberRoute(rd(2), nthPE(2)), labelFrom(nthPE(5), 2001)) // it sends from another address than its own
		b.expectFeed(at(5, 1001), at(5, selectiveLabel))
	}
}

func TestLeafRouteForSeveralVPNsGetsACopyForEach(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+withSelective)
	second := tunnelFrom(nthPE(3))
	second.PMSI.Label = 10
	merged, _ := tunnel.MergeLeaves([]*wire.Attrs{tunnelFrom(nthPE(3)), second})
	b.otherSiteJoins(pathFrom(nthPE(3)))
	b.route(leafRoute(b.ownSPMSI(), nthPE(3)), merged)
	b.wait(0)
	sent, _ := b.tunnels.Transmission(local)
	if !slices.Equal(sent.Endpoints, []tunnel.Endpoint{at(3, 9), at(3, 10)}) {
		t.Errorf("the flow is sent to %v", sent.Endpoints)
	}
}

func TestFeedOnThisGatewayIsTaken(t *testing.T) {
	b := newTunnelBench(t, withTrees+wantsRemote)
	onThisGateway := func(attrs *wire.Attrs) *wire.Attrs {
		attrs.Local = true
		return attrs
	}
	tree := tunnel.Endpoint{Address: ourPE, Group: ip("232.0.0.2")}
	b.route(prefixRoute(rd(2)), onThisGateway(pathFrom(ourPE)))
	b.expectReason(remote, drop.UnusableTunnel)
	b.route(memberRoute(rd(2), ourPE), onThisGateway(treeFrom(ourPE, tree.Group)))
	b.expectReason(remote, drop.None)
	if !b.expectFeed(tree, tunnel.Endpoint{}).IsLocal {
		t.Error("the tree would be joined in the core")
	}
	b.expectMembers(0, nil, nil)
}

// The first packet from the core ends the Registers, so it must get into the VPN.
func TestFlowInRegistersIsTakenFromTheCoreToo(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+withRP+wantsRemote)
	b.route(memberRoute(rd(2), nthPE(2)), tunnelFrom(nthPE(2)))
	m := &pim.Register{Source: remote.Source, Group: remote.Group, Packet: packetOf(remote, 15)}
	b.ReceivePIM(b.now, pim.Packet{Source: ip("10.2.0.254"), Destination: ourRP, Message: m}, 1, nil)
	b.expectFeed(at(2, 7), tunnel.Endpoint{})
	if b.kernel[remote].In != register {
		t.Errorf("the flow comes in by %+v", b.kernel[remote].In)
	}
}
