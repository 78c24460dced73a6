package bgp

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
	"sagw/rpec"
)

//rfc:4456 [6] A peer that cannot have the best path of a join gets the next best
func TestOneSitesJoinHidesNoOther(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		// Sites 1 and 2 are under reflector 7, site 3 is under 8, and both reflectors are under 9.
		n.start(9, nil, clientAt(7), clientAt(8))
		near := n.start(7, nil, passiveAt(9), clientAt(1), clientAt(2))
		n.start(8, nil, passiveAt(9), clientAt(3))
		source := attach(n.start(1, nil, passiveAt(7)), "blue", "65000:1")
		first := attach(n.start(2, nil, passiveAt(7)), "blue")
		second := attach(n.start(3, nil, passiveAt(8)), "blue")
		expectFromAbove := func(want int) {
			t.Helper()
			settle(time.Minute)
			above := slices.IndexFunc(near.Peers(), func(p PeerStatus) bool { return p.Address == address(9) })
			got := near.Peers()[above].Routes
			if got != want {
				t.Fatalf("the source's reflector has %d routes from above, want %d", got, want)
			}
		}

		first.announce("65000:1", joinTowards(1))
		expectFromAbove(0)
		second.announce("65000:1", joinTowards(1))
		expectFromAbove(1)
		second.WithdrawAll()
		expectFromAbove(0)

		second.announce("65000:1", joinTowards(1))
		expectFromAbove(1)
		first.WithdrawAll()
		second.WithdrawAll()
		expectFromAbove(0)
		source.expect(t)
	})
}

// Sites 3 and 4 join one route at PEs 1 and 2.
//
//rfc:6514 [11.4] Joins that are one route reach each PE that they name
func TestOneJoinReachesSeveralPEs(t *testing.T) {
	layouts := map[string]map[byte][]byte{ // the clients of each reflector
		"one reflector":           {9: {1, 2, 3, 4}},
		"a site is the reflector": {3: {1, 2, 4}},
		"two levels":              {9: {6, 7, 8}, 6: {1, 2}, 7: {3}, 8: {4}},
		"a cluster of two":        {9: {6, 7, 8}, 6: {1, 2, 4}, 7: {1, 2, 4}, 8: {3}},
		"a ring of clients":       {6: {7, 1, 3}, 7: {8, 2}, 8: {6, 4, 5}},
	}
	for name, layout := range layouts {
		for suffix, families := range map[string]wire.Families{"": wire.AllFamilies, " without RT Constraint": wire.AllFamilies &^ (1 << wire.RTConstraint)} {
			runInNetwork(t, name+suffix, func(t *testing.T, n *network) {
				vpns := n.startReflectors(layout, families, name == "a cluster of two")
				for _, kind := range []mvpnsa.RouteType{mvpnsa.SourceTreeJoin, mvpnsa.SharedTreeJoin} {
					join := joinTowards(1)
					join.Type = kind
					vpns[3].announce("192.0.2.1:7", join)
					vpns[4].announce("192.0.2.2:7", join)
					vpns[1].expect(t, join)
					vpns[2].expect(t, join)

					if vpns[5] != nil {
						vpns[5].announce("192.0.2.1:7", join) // a second path that could carry the other target round
					}
					vpns[4].retract(join)
					vpns[1].expect(t, join)
					vpns[2].expect(t)
					for _, v := range vpns {
						v.retract(join)
					}
					vpns[1].expect(t)
				}
			})
		}
	}
}

func (n *network) startReflectors(layout map[byte][]byte, families wire.Families, sharesCluster bool) map[byte]*testVPN {
	peers := map[byte][]PeerConfig{}
	for reflector, clients := range layout {
		for _, client := range clients {
			down, up := clientAt(client), passiveAt(reflector)
			down.Families = families
			peers[reflector], peers[client] = append(peers[reflector], down), append(peers[client], up)
		}
	}
	vpns := map[byte]*testVPN{}
	for id, configs := range peers {
		s := n.start(id, func(c *Config) {
			if sharesCluster && id == 7 {
				c.ClusterID = address(6)
			}
		}, configs...)
		vpns[id] = attach(s, "blue")
		s.SetImports(map[*rib.Client]rib.Import{vpns[id].Client: {JoinTarget: rpec.AddressTarget(address(id), 7)}})
	}
	settle(time.Minute)
	return vpns
}

func TestJoinFromAnotherMemberASReachesItsPE(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		b := n.startBorder()
		const reach = "000105 04c0000209 00 0716 0000fde800000001 0000fde8 200a000001 20ef000001"
		forPE9, forPE20 := "0102c00002090007", "0102c00002140007"
		b.member.send(updateOf(reachOf(reach), hexOrigin, hexFrom65001, "c01008"+forPE9))
		b.otherMember.send(updateOf(reachOf(reach), hexOrigin, "400206 0301 0000fdea", "400504 000000c8", "c01008"+forPE20))
		got := b.inner.drain()
		if len(got) == 0 || !bytes.Contains(got[len(got)-1], unhex(forPE9)) {
			t.Errorf("PE 9 is sent %x", got)
		}
	})
}
