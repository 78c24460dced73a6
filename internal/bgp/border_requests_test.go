package bgp

import (
	"testing"
	"time"

	"sagw/internal/bgp/border"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/private"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// RFC 6514 section 11.1.3. All sessions have RT Constraint.
//
//rfc:6514 [11.1.3] A join for a non-segmented tunnel need not name the ASBR
func TestJoinWithOnlyThePEsTargetCrosses(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, blue))
		member, join := memberAt(address(3)), joinTowards(3)
		c.east.originate(member, wire.Local{Communities: targets(blue)})
		for _, from := range []*testVPN{c.inside, c.west} {
			from.originate(join, wire.Local{Communities: targets("192.0.2.3:7")})
			c.east.expectCommunities(t, join, targets("192.0.2.3:7")...)
			from.retract(join)
			c.east.expect(t)
		}

		c.east.retract(member)
		if asked := c.asbr.peer(address(2)).status().AskedByUs.Memberships; asked != 2 {
			t.Errorf("%d memberships are left, want blue's and the ASBR's own", asked)
		}
	})
}

func TestReasonOfAJoinWithOnlyThePEsTarget(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue))
		unconstrained := peerAt(2)
		unconstrained.Families &^= 1 << wire.RTConstraint
		c.asbr.SetPeers([]PeerConfig{unconstrained, neighborAt(3, blue)})
		settle(5 * time.Second)

		c.inside.originate(joinTowards(9), wire.Local{Communities: targets("192.0.2.9:7")})
		if reason := c.passage(t, joinTowards(9)).Reason; reason != drop.NoRouteToRoot {
			t.Errorf("the reason is %q", reason)
		}
		if status, _ := c.asbr.Border(); status != (border.Status{}) {
			t.Errorf("it may be for another ASBR, but counts as %+v", status)
		}
	})
}

// An IPv6 PE is named by the target alone, so the Source AS field has to tell that the join stays inside.
func TestJoinWithinTheASDoesNotCross(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue))
		c.east.originate(memberAt(address6(9)), wire.Local{Communities: targets(blue)})
		c.east.importRequestsFor("[2001:db8::9]:7")
		within, across := joinTowards(9), joinTowards(9)
		within.SourceAS, across.SourceAS = 65000, 65003
		c.inside.relay([]wire.NLRI{within, across}, "[2001:db8::9]:7")
		c.east.expect(t, across)
	})
}

// RFC 6514 section 9.2.3.4.1, and RFC 7988 section 4.1.1 for a key that is an I-PMSI route.
//
//rfc:6514 [9.2.3.4.1] A Leaf A-D route crosses an ASBR with NO_EXPORT, and with an I-PMSI route as its key
func TestLeafCrossesWithNoExport(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue))
		c.east.importRequestsFor("192.0.2.9:7")
		forIPv6 := announcements(rdOfPE)[0]
		forIPv6.Family = wire.MVPN6
		for _, answered := range append(announcements(rdOfPE)[:2], forIPv6) {
			leaf := leafOf(answered, 2)
			c.inside.originate(leaf, wire.Local{Communities: targets("192.0.2.1:0", "192.0.2.9:0"), NoExport: true})
			c.east.expect(t)
			c.east.originate(answered, wire.Local{Communities: targets(blue)})
			c.east.expectCommunities(t, leaf, targets("192.0.2.9:0", "192.0.2.3:0")...)
			c.east.retract(answered)
			c.east.expect(t)
		}
	})
}

func TestJoinThatMayNotCrossHidesNoOther(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, blue))
		request := wire.Local{Communities: targets("192.0.2.3:7", "192.0.2.1:0")}
		c.east.originate(memberAt(address(3)), wire.Local{Communities: targets(blue)})
		c.west.originate(joinTowards(3), request)
		request.NoExport = true
		c.inside.originate(joinTowards(3), request)
		c.east.expect(t, joinTowards(3))
	})
}

// With IPv6 PEs that share an RD, the joins for both can be one route.
//
//rfc:6514 [11.4] Joins that are one route reach each PE that they name
func TestOneJoinCrossesToSeveralPEs(t *testing.T) {
	const first, second, asbr = "[2001:db8::8]:7", "[2001:db8::9]:7", "192.0.2.1:0"
	join := joinTowards(9)
	runInNetwork(t, "behind two neighbours", func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, blue))
		c.east.importRequestsFor(first)
		c.west.importRequestsFor(second)
		c.east.announce(blue, memberAt(address6(8)))
		c.west.announce(blue, memberAt(address6(9)))
		c.inside.originate(join, wire.Local{Communities: targets(first, second, asbr)})
		c.east.expectCommunities(t, join, targets("192.0.2.3:0", first)...)
		c.west.expectCommunities(t, join, targets("192.0.2.4:0", second)...)
	})
	runInNetwork(t, "behind one", func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, blue))
		c.east.importRequestsFor(first)
		c.east.announce(blue, memberAt(address6(8)), memberAt(address6(9)))
		c.inside.originate(join, wire.Local{Communities: targets(second, asbr)})
		c.west.originate(join, wire.Local{Communities: targets(first, asbr)})
		c.east.expectCommunities(t, join, targets("192.0.2.3:0", second, first)...)
		c.west.retract(join)
		c.east.expect(t)
	})
	runInNetwork(t, "of which the ASBR joins one itself", func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue))
		own := wire.Local{Communities: []rpec.Community{rpec.AddressTarget(address6(9), 7)}, Scope: wire.Scope{InternalOnly: true}}
		attach(c.asbr, "local").originate(join, own)
		c.east.importRequestsFor(first)
		c.east.announce(blue, memberAt(address6(8)))
		c.inside.originate(join, wire.Local{Communities: targets(first, asbr)})
		c.east.expect(t, join)
	})
}

func TestLeafForAnIPMSIRouteIsReflected(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, clientAt(2), clientAt(3))
		root, member := attach(n.start(2, nil, passiveAt(1)), "blue"), attach(n.start(3, nil, passiveAt(1)), "blue")
		settle(5 * time.Second)
		root.importRequestsFor("192.0.2.9:7")
		answered := announcements(rdOfPE)[0]
		member.announce("192.0.2.9:0", leafOf(answered, 3))
		root.expect(t, leafOf(answered, 3))

		held, _ := s.Routes(nil, 0, func(n *wire.NLRI) bool { return n.Type == mvpnsa.Leaf })
		if len(held) != 1 || wire.Subject(&held[0].NLRI.NLRI) != answered.NLRI {
			t.Errorf("the reflector lists %+v", held)
		}
	})
}

func TestPeerWithoutMVPNIsNotAskedForAPEsJoins(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		prefixesOnly := peerAt(6)
		prefixesOnly.Families &^= wire.MVPNFamilies
		n.start(5, nil, passiveAt(2))
		n.start(6, nil, passiveAt(2))
		n.start(1, func(c *Config) { c.ASBR = true }, passiveAt(2), neighborAt(3, blue))
		reflector := n.start(2, nil, clientAt(1), peerAt(5), prefixesOnly)
		attach(n.start(3, func(c *Config) { c.ASN = 65003 }, passiveAt(1)), "blue").announce(blue, memberAt(address(3)))
		attach(reflector, "blue", blue)
		settle(time.Minute)

		for peer, want := range map[byte]int{5: 3, 6: 2} { // two are blue's and the ASBR's own
			if asked := reflector.peer(address(peer)).status().AskedByUs.Memberships; asked != want {
				t.Errorf("peer %d is asked for %d memberships, want %d", peer, asked, want)
			}
		}
	})
}

func TestJoinForAnotherVRFOfItsPEDoesNotCross(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, blue))
		member := func(vrf uint16) wire.Local {
			return wire.Local{Communities: append(targets(blue), private.VRFMarks(vrf, nil, nil)...)}
		}
		c.east.originate(memberAt(address(3)), member(8))
		c.west.originate(joinTowards(3), wire.Local{Communities: targets("192.0.2.3:7", "192.0.2.1:0")})
		c.east.expect(t)
		if reason := c.passage(t, joinTowards(3)).Reason; reason != drop.TargetNotAllowed {
			t.Errorf("the reason is %q", reason)
		}
		c.east.originate(memberAt(address(3)), member(7))
		c.east.expect(t, joinTowards(3))
	})
}
