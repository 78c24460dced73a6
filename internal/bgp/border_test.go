package bgp

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/bgp/border"
	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/private"
	"sagw/mvpnsa"
	"sagw/rpec"
)

const blue, red = "65000:1", "65000:2"

var rdOne = mvpnsa.RD{0, 0, 0xfd, 0xe8, 0, 0, 0, 1}

// A crossroads is ASBR 1 in AS 65000, with PE 2 in that AS, and speakers 3 and 4 in ASes 65003 and 65004.
type crossroads struct {
	asbr               *Speaker
	inside, east, west *testVPN
}

func neighborAt(id byte, allowed ...string) PeerConfig {
	p := peerIn(address(id), 65000+uint32(id))
	p.Targets = wire.NewTargetList(targets(allowed...))
	return p
}

func (n *network) crossroads(neighbors ...PeerConfig) *crossroads {
	pe := func(id byte, asn uint32) *testVPN {
		s := n.start(id, func(c *Config) { c.ASN = asn }, passiveAt(1))
		v := attach(s, "vpn")
		s.SetImports(map[*rib.Client]rib.Import{v.Client: {
			Targets: targets(blue, red), JoinTarget: rpec.AddressTarget(address(id), 7),
			LeafTarget: rpec.AddressTarget(address(id), 0), LeafRD: rdOne,
		}})
		return v
	}
	c := &crossroads{inside: pe(2, 65000), east: pe(3, 65003), west: pe(4, 65004)}
	c.asbr = n.start(1, func(c *Config) { c.ASBR = true }, append(neighbors, peerAt(2))...)
	settle(time.Second)
	return c
}

func (v *testVPN) originate(n wire.NLRI, route wire.Local) {
	route.NextHop = v.speaker.config.NextHop
	v.Set(&n, route.Attrs())
	v.Flush()
	settle(0)
}

func (v *testVPN) retract(n wire.NLRI) {
	v.Set(&n, nil)
	v.Flush()
	settle(0)
}

func (v *testVPN) expectCommunities(t *testing.T, n wire.NLRI, want ...rpec.Community) *wire.Attrs {
	t.Helper()
	paths := v.pull()[n]
	if len(paths) != 1 {
		t.Fatalf("%v has %d paths, want 1", n, len(paths))
	}
	if !slices.Equal(paths[0].Communities, want) {
		t.Errorf("%v carries %v, want %v", n, paths[0].Communities, want)
	}
	return paths[0]
}

func (c *crossroads) passage(t *testing.T, n wire.NLRI) *border.Passage {
	t.Helper()
	routes, _ := c.asbr.Routes(nil, 0, func(other *wire.NLRI) bool { return *other == n })
	if len(routes) != 1 || routes[0].Passage == nil {
		t.Fatalf("the ASBR has %+v for %v", routes, n)
	}
	return routes[0].Passage
}

func memberAt(pe netip.Addr) wire.NLRI {
	return wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.IntraASIPMSI, RD: rdOne, Originator: pe})
}

func joinTowards(pe byte) wire.NLRI {
	return wire.MVPN(mvpnsa.NLRI{
		Type: mvpnsa.SourceTreeJoin, RD: rdOne, SourceAS: binary.BigEndian.Uint32(address(pe).AsSlice()),
		Source: ip("10.0.0.1"), Group: ip("239.0.0.1"),
	})
}

//rfc:6514 [9.1.1] An ASBR passes on A-D routes, unless they carry NO_EXPORT
func TestASBRPassesAnnouncementsEveryWay(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, blue))
		rp, _ := rpec.RPAddress(ip("10.9.9.9"))
		c.east.originate(sourceActive(1), wire.Local{Communities: append(targets(blue, red), rp)})
		c.inside.originate(sourceActive(2), wire.Local{Communities: targets(red, blue)})

		fromEast := append(targets(blue), rp, rpec.RouteImport(address(3), 0))
		inside := c.inside.expectCommunities(t, sourceActive(1), fromEast...)
		west := c.west.expectCommunities(t, sourceActive(1), fromEast...)
		out := c.east.expectCommunities(t, sourceActive(2), append(targets(blue), rpec.RouteImport(address(2), 0))...)
		for got, want := range map[*wire.Attrs]string{inside: "65003", west: "65000 65003", out: "65000"} {
			if got.ASPath() != want || got.NextHop != address(1) || got.ClusterLen != 0 {
				t.Errorf("path %v, next hop %v, %d clusters; want %v from the ASBR", got.ASPath(), got.NextHop, got.ClusterLen, want)
			}
		}

		c.east.retract(sourceActive(1))
		c.inside.expect(t)
		c.west.expect(t, sourceActive(2))
	})
}

func TestASBRKeepsTheNextHopOfAGlobalSource(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue))
		global := sourceActive(1)
		global.RD = mvpnsa.RD{}
		c.east.originate(global, wire.Local{Communities: targets(blue)})
		got := c.inside.expectCommunities(t, global, targets(blue)...)
		if got.NextHop != address(3) {
			t.Errorf("next hop %v", got.NextHop)
		}
	})
}

//rfc:6514 [11.2] An ASBR sends a join towards its PE, while any peer wants it
func TestJoinFollowsItsMembershipRoute(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, blue))
		join, member := joinTowards(3), memberAt(address(3))
		c.inside.originate(join, wire.Local{Communities: targets("192.0.2.3:7", "192.0.2.1:0")})
		c.east.expect(t)
		if status, _ := c.asbr.Border(); status != (border.Status{Requests: 1, Waiting: 1}) || c.passage(t, join).Reason != drop.NoRouteToRoot {
			t.Errorf("before the I-PMSI route: %+v, %+v", status, c.passage(t, join))
		}

		c.east.originate(member, wire.Local{Communities: targets(blue)})
		c.east.expectCommunities(t, join, targets("192.0.2.3:7")...)
		c.west.expect(t, member)

		updates := c.asbr.peer(address(3)).status().Sent["update"]
		c.east.originate(member, wire.Local{Communities: append(targets(blue), rpec.VXLAN())})
		if now := c.asbr.peer(address(3)).status().Sent["update"]; now != updates || now == 0 {
			t.Errorf("a change that does not concern the join: %d UPDATEs, then %d", updates, now)
		}

		c.east.retract(member)
		c.east.expect(t)
		c.inside.retract(join)
		if sizes := c.asbr.Sizes(); sizes.Entries+sizes.Anchors != 0 {
			t.Errorf("left over: %+v", sizes)
		}
	})
}

//rfc:6514 [11.2] An ASBR sends a join towards its PE, while any peer wants it
func TestJoinStaysWhileAnyoneWantsIt(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, blue))
		join, request := joinTowards(3), wire.Local{Communities: targets("192.0.2.3:7", "192.0.2.1:0")}
		c.east.originate(memberAt(address(3)), wire.Local{Communities: targets(blue)})
		c.inside.originate(join, request)
		c.west.originate(join, request)
		c.inside.retract(join)
		c.east.expect(t, join)
		c.west.retract(join)
		c.east.expect(t)
	})
}

//rfc:6514 [11.2] An ASBR sends a join towards its PE, while any peer wants it
func TestJoinForAnotherASBRStays(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		unconstrained := neighborAt(4, blue)
		unconstrained.Families &^= 1 << wire.RTConstraint
		c := n.crossroads(neighborAt(3, blue), unconstrained)
		c.east.originate(memberAt(address(3)), wire.Local{Communities: targets(blue)})
		c.west.originate(joinTowards(3), wire.Local{Communities: targets("192.0.2.3:7", "192.0.2.99:0")})
		c.east.expect(t)
		c.west.originate(joinTowards(3), wire.Local{Communities: targets("192.0.2.3:7")})
		c.east.expect(t, joinTowards(3))
	})
}

//rfc:6514 [12.3] A Leaf A-D route crosses an ASBR to its root
func TestLeafGoesToTheRootOfItsKey(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue))
		offer := wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.SPMSI, RD: rdOne, Source: ip("10.0.0.1"), Group: ip("239.0.0.1"), Originator: address(2)})
		key, _ := offer.AppendBinary(nil)
		leaf := wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.Leaf, RouteKey: string(key), Originator: address(3)})
		c.inside.originate(offer, wire.Local{Communities: targets(blue)})
		c.east.expect(t, offer)

		for _, sent := range [][]string{{"192.0.2.1:0", "192.0.2.2:0"}, {"192.0.2.1:0"}, {"192.0.2.1:0", red}} {
			c.east.originate(leaf, wire.Local{Communities: targets(sent...)})
			c.inside.expectCommunities(t, leaf, targets("192.0.2.2:0")...)
		}
		c.inside.retract(offer)
		c.inside.expect(t)
	})
}

// The neighbour does without RT Constraint, so that it sends what it should not.
func TestListOfTargetsBindsBothWaysAndFollowsAReload(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		withList := func(allowed ...string) PeerConfig {
			p := neighborAt(3, allowed...)
			p.Families &^= 1 << wire.RTConstraint
			return p
		}
		c := n.crossroads(withList())
		local := attach(c.asbr, "local")
		c.asbr.SetImports(map[*rib.Client]rib.Import{local.Client: {Targets: targets(blue), JoinTarget: targets("192.0.2.1:7")[0]}})

		theirs, ours, member := sourceActive(1), sourceActive(2), memberAt(address(2))
		c.east.originate(theirs, wire.Local{Communities: targets(blue, red)})
		c.east.originate(joinTowards(2), wire.Local{Communities: targets("192.0.2.2:7", "192.0.2.1:0")})
		c.east.originate(joinTowards(1), wire.Local{Communities: targets("192.0.2.1:7")})
		c.inside.originate(member, wire.Local{Communities: targets(blue)})
		local.originate(ours, wire.Local{Communities: targets(blue, "65000:9")})
		expectClosed := func() {
			t.Helper()
			c.east.expect(t)
			c.inside.expect(t, ours)
			local.expect(t, member)
			if c.passage(t, theirs).Reason != drop.TargetNotAllowed {
				t.Errorf("the reason is %q", c.passage(t, theirs).Reason)
			}
		}
		expectClosed()

		c.asbr.SetPeers([]PeerConfig{peerAt(2), withList(red)})
		c.inside.expectCommunities(t, theirs, append(targets(red), rpec.RouteImport(address(3), 0))...)
		c.inside.expect(t, ours, theirs)
		local.expect(t, member)

		c.asbr.SetPeers([]PeerConfig{peerAt(2), withList(red, blue)})
		c.east.expect(t, ours, member)
		c.east.expectCommunities(t, ours, targets(blue)...)
		c.inside.expect(t, ours, theirs, joinTowards(2))
		local.expect(t, member, theirs, joinTowards(1))
		if resets := c.east.speaker.Peers()[0].Resets; resets != 0 {
			t.Errorf("further targets cost %d resets", resets)
		}

		c.asbr.SetPeers([]PeerConfig{peerAt(2), withList()})
		settle(5 * time.Second)
		expectClosed()
	})
}

func TestASBRAsksEachNeighborForItsOwnList(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, red))
		for v, want := range map[*testVPN][]string{c.east: {blue}, c.west: {red}, c.inside: {blue, red}} {
			got, _ := v.speaker.TargetsAskedBy(address(1))
			if wire.NewTargetList(got) != wire.NewTargetList(targets(append(want, "192.0.2.1:0")...)) {
				t.Errorf("%v is asked for %v, want %v and the ASBR's own", v.speaker.config.RouterID, got, want)
			}
		}
	})
}

func TestPartnersTargetOpensNoBorder(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, red, blue))
		route := announcements(rdOne)[1]
		communities := append(targets(red, blue), private.ForPartner(targets(blue)[0]))
		c.inside.originate(route, wire.Local{Communities: communities})
		c.east.expect(t)
		c.west.expectCommunities(t, route, communities...)
	})
}
