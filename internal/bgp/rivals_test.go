package bgp

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// rdOfPE names neither an AS nor a target, so it does not tell whose a route is.
var rdOfPE = mvpnsa.RD{0, 1, 192, 0, 2, 9, 0, 1}

// announcements returns one route of each kind that PE 9 may announce.
func announcements(rd mvpnsa.RD) []wire.NLRI {
	return []wire.NLRI{
		wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.IntraASIPMSI, RD: rd, Originator: address(9)}),
		wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.SPMSI, RD: rd, Source: ip("10.0.0.1"), Group: ip("239.0.0.1"), Originator: address(9)}),
		wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.SourceActive, RD: rd, Source: ip("10.0.0.1"), Group: ip("239.0.0.1")}),
	}
}

// relay announces routes as if they had come through some ASes.
func (v *testVPN) relay(routes []wire.NLRI, target string, asns ...uint32) {
	attrs := wire.Local{NextHop: v.speaker.config.NextHop, Communities: targets(target)}.Attrs()
	if len(asns) > 0 {
		withPath := attrsOf(hexOrigin + hexPath(asns...))
		withPath.Path = attrs.Path
		attrs = withPath
	}
	for _, n := range routes {
		v.Set(&n, attrs)
	}
	v.Flush()
	settle(0)
}

func (v *testVPN) importOnly(imports ...string) {
	v.speaker.SetImports(map[*rib.Client]rib.Import{v.Client: {Targets: targets(imports...)}})
	settle(0)
}

func (v *testVPN) importRequestsFor(target string) {
	v.speaker.SetImports(map[*rib.Client]rib.Import{v.Client: {JoinTarget: targets(target)[0], LeafTarget: rpec.AddressTarget(address(9), 0), LeafRD: rdOfPE}})
	settle(0)
}

func (v *testVPN) expectUnderRed(t *testing.T, routes []wire.NLRI) {
	t.Helper()
	for _, n := range routes {
		if !slices.ContainsFunc(v.pull()[n], func(a *wire.Attrs) bool { return a.Has(targets(red)[0]) }) {
			t.Errorf("%v has no %v route with red's target", v.speaker.config.RouterID, n.Type)
		}
	}
}

func leafOf(answered wire.NLRI, pe byte) wire.NLRI {
	key, _ := answered.AppendBinary(nil)
	return wire.NLRI{Family: answered.Family, NLRI: mvpnsa.NLRI{Type: mvpnsa.Leaf, RouteKey: string(key), Originator: address(pe)}}
}

func TestNeighborCannotDisplaceAnotherNeighborsVPN(t *testing.T) {
	for name, tt := range map[string]struct {
		rd                mvpnsa.RD
		ownersList, wants []string
		forgerIsFirst     bool
	}{
		"the PE wants only red":               {rdOfPE, []string{red}, []string{red}, true},
		"the owner may send both":             {rdOfPE, []string{red, blue}, []string{red, blue}, true},
		"the RD is of the owner's AS":         {mvpnsa.RD{0, 0, 0xfd, 0xec, 0, 0, 0, 9}, []string{red}, []string{red, blue}, true},
		"the RD has the owner's address":      {mvpnsa.RD{0, 1, 192, 0, 2, 4, 0, 9}, []string{red}, []string{red, blue}, true},
		"the RD is written like red's target": {mvpnsa.RD{0, 0, 0xfd, 0xe8, 0, 0, 0, 2}, []string{red}, []string{red, blue}, true},
		"the owner only came first":           {rdOfPE, []string{red}, []string{red, blue}, false},
	} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			c := n.crossroads(neighborAt(3, blue), neighborAt(4, tt.ownersList...))
			routes := announcements(tt.rd)
			join := joinTowards(9)
			join.RD = tt.rd
			c.inside.importOnly(tt.wants...)
			if tt.forgerIsFirst {
				c.east.relay(routes, blue)
			}
			c.west.relay(routes, red, 65009)
			c.inside.originate(join, wire.Local{Communities: targets("192.0.2.9:7", "192.0.2.1:0")})
			c.east.relay(routes, blue)

			c.inside.expectUnderRed(t, routes)
			c.east.importRequestsFor("192.0.2.9:7")
			c.west.importRequestsFor("192.0.2.9:7")
			c.east.expect(t)
			c.west.expect(t, join)
		})
	}
}

func TestRequestsFollowWhatThePEIsSent(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, red))
		routes := announcements(rdOfPE)
		leaf := leafOf(routes[1], 2)
		c.east.importRequestsFor("192.0.2.9:7")
		c.west.importRequestsFor("192.0.2.9:7")
		c.east.relay(routes, blue)
		c.west.relay(routes, red)
		c.inside.originate(leaf, wire.Local{Communities: targets("192.0.2.9:0", "192.0.2.1:0")})
		c.east.expect(t, leaf)

		c.inside.importOnly(red)
		c.inside.expectUnderRed(t, routes)
		c.east.expect(t)
		c.west.expect(t, leaf)
	})
}

func TestNeighborCannotHideARouteFromInside(t *testing.T) {
	for name, asns := range map[string][]uint32{"of our AS": nil, "from another ASBR": {65008, 65009}} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			c := n.crossroads(neighborAt(3, blue), neighborAt(4, red))
			routes := announcements(rdOfPE)
			c.east.relay(routes, blue)
			c.inside.relay(routes, red, asns...)
			c.west.expectUnderRed(t, routes)
		})
	}
}

// The route of our own AS has the lower LOCAL_PREF, so a reflector would drop it for the neighbour's.
func TestRivalOfARouteOfOurASStaysOutside(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, red))
		route := sourceActive(1)
		c.east.announce(blue, route)
		c.inside.expect(t, route)

		ours := wire.Local{NextHop: address(2), Communities: targets(red)}.Attrs()
		ours.LocalPref = 50
		c.inside.Set(&route, ours)
		c.inside.Flush()
		c.inside.expect(t)
		held, _ := c.asbr.Routes(nil, 0, func(*wire.NLRI) bool { return true })
		theirs := held[slices.IndexFunc(held, func(r Route) bool { return r.Attrs.External })]
		if theirs.Passage.Reason != drop.RouteConflict {
			t.Errorf("the neighbour's route has the passage %+v", theirs.Passage)
		}
	})
}

func TestReflectorKeepsVPNsApart(t *testing.T) {
	for name, isASBR := range map[string]bool{"behind the ASBR": false, "that is the ASBR": true} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			routes := announcements(rdOfPE)
			owner := attach(n.start(2, nil, passiveAt(1)), "red")
			receiver := attach(n.start(5, nil, passiveAt(1)), "red", red)
			if isASBR {
				rival := attach(n.start(3, func(c *Config) { c.ASN = 65003 }, passiveAt(1)), "blue")
				rival.relay(routes, blue)
				n.start(1, func(c *Config) { c.ASBR = true }, clientAt(2), clientAt(5), neighborAt(3, blue))
			} else {
				attach(n.start(3, nil, passiveAt(1)), "blue").relay(routes, blue, 65003)
				n.start(1, nil, clientAt(2), clientAt(5), clientAt(3))
			}
			settle(time.Second)

			owner.relay(routes, red, 65008, 65009)
			receiver.expectUnderRed(t, routes)
			owner.WithdrawAll()
			receiver.expect(t)
		})
	}
}

// An empty path would pass for one of our own AS.
func TestNeighborsPathMustBeginWithItsAS(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		neighbor, o := neighborAt(9, blue), openFrom(9)
		neighbor.Passive, o.ASN = true, 65009
		s := n.start(1, func(c *Config) { c.ASBR = true }, neighbor)
		from := establish(t, s, o)
		for _, path := range []string{hexASPath, "400206 0201 0000fdec", "400206 0101 0000fdf1"} {
			from.send(routeWith("400206 0201 0000fdf1"))
			expectHeld(t, s, 1)
			from.send(routeWith(path))
			expectHeld(t, s, 0)
		}
	})
}

func TestGlobalPrefixNeedsTheTablesTargetInTheList(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue))
		global := attach(c.asbr, "global")
		prefix := wire.NLRI{Family: wire.Multicast4, Prefix: netip.MustParsePrefix("10.1.0.0/16")}
		c.asbr.SetImports(map[*rib.Client]rib.Import{global.Client: {Global: true, Targets: targets(red)}})
		c.east.originate(prefix, wire.Local{})
		global.expect(t)
		c.asbr.SetPeers([]PeerConfig{peerAt(2), neighborAt(3, blue, red)})
		global.expect(t, prefix)
	})
}
