package bgp

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
)

//rfc:4271 [6.8] A collision leaves one session
func TestCollisionLeavesOneSession(t *testing.T) {
	for range 50 {
		inNetwork(t, func(t *testing.T, n *network) {
			a, b := n.start(1, func(c *Config) { c.ASN = 4200000000 }), n.start(2, nil)
			go a.SetPeers([]PeerConfig{peerAt(2)})
			b.SetPeers([]PeerConfig{peerIn(address(1), 4200000000)})
			settle(10 * time.Second)
			resets := a.Peers()[0].Resets
			attach(a, "blue").announce("65000:1", sourceActive(1))
			blue := attach(b, "blue", "65000:1")
			settle(time.Hour)
			if paths := blue.pull()[sourceActive(1)]; len(paths) != 1 || paths[0].NeighborAS != 4200000000 || a.Peers()[0].Resets != resets {
				t.Fatalf("paths %v; %+v", paths, a.Peers()[0])
			}
		})
	}
}

//rfc:4724 [4.2] A restarting peer's routes stay until End-of-RIB, a withdrawal or a timer ends them
func TestGracefulRestart(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		blue := attach(n.start(2, nil, passiveAt(1)), "blue", "65000:1")
		run := func(routes ...wire.NLRI) *Speaker {
			s := n.start(1, nil, peerAt(2))
			attach(s, "blue").announce("65000:1", routes...)
			settle(time.Minute)
			return s
		}
		run(sourceActive(1), sourceActive(2)).Stop(true)
		settle(119 * time.Second)
		s := run(sourceActive(2))
		blue.expect(t, sourceActive(1), sourceActive(2))
		s.FinishRestart()
		blue.expect(t, sourceActive(2))

		s.Stop(true)
		settle(120 * time.Second) // it does not come back
		blue.expect(t)

		run(sourceActive(3)).Stop(true)
		s = run(sourceActive(4))
		settle(5 * time.Minute) // it never sends End-of-RIB
		blue.expect(t, sourceActive(4))
		s.Stop(false)
		blue.expect(t)
		if sizes := blue.speaker.Sizes(); sizes != (Sizes{}) {
			t.Errorf("left: %+v", sizes)
		}
	})
}

//rfc:4456 [6] Which routes go to clients and to non-clients
//rfc:4456 [10] The next hop is left alone
//rfc:4684 [5, 6] A peer gets only the targets that it asks for, and a change takes effect
func TestReflectorWithRTConstraint(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		n.start(9, nil, clientAt(1), clientAt(2), peerAt(3), peerAt(4))
		var vpns []*testVPN
		for id := range byte(4) {
			vpns = append(vpns, attach(n.start(id+1, nil, passiveAt(9)), "blue", "65000:1"))
		}
		vpns[0].announce("65000:1", sourceActive(1))
		vpns[0].announce("65000:2", sourceActive(2))
		vpns[2].announce("65000:1", sourceActive(3))
		settle(time.Minute)
		vpns[0].expect(t, sourceActive(3))
		vpns[1].expect(t, sourceActive(1), sourceActive(3))
		vpns[3].expect(t, sourceActive(1)) // from one non-client to another, nothing is reflected
		if path := vpns[1].imported[sourceActive(1)][0]; path.RouterID != address(1) || path.NextHop != address(1) || path.ClusterLen != 1 {
			t.Errorf("reflected as %+v", path.Path)
		}
		second := vpns[1].speaker
		if got := second.Peers()[0].Routes; got != 2 {
			t.Errorf("a client that asks for one target holds %d routes", got)
		}
		second.SetImports(map[*rib.Client]rib.Import{vpns[1].Client: {Targets: targets("65000:2")}})
		vpns[1].expect(t, sourceActive(2))
		if got := second.Peers()[0].Routes; got != 1 {
			t.Errorf("after changing its target it holds %d routes", got)
		}
	})
}

//rfc:4271 [5] An unknown transitive attribute is passed on as partial, and a non-transitive one is not
//rfc:4456 [8] ORIGINATOR_ID and CLUSTER_LIST are added, and stop loops
func TestReflectorPassesOnUnknownAttributes(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		_, from, to := n.startReflector()
		const reach = "000105 04c0000209 00" + hexRoute
		from.send(updateOf("800e1d", reach, hexUsual, "c0f002 1234", "80f101 00"))
		want := updateOf("900e001d", reach, hexOrigin, hexASPath, hexLocalPref, "800904 c0000209 800a04 c0000201", hexTarget, "e0f002 1234")
		if got := to.drain(); len(got) != 1 || !bytes.Equal(got[0], want) {
			t.Errorf("got %x\nwant %x", got, want)
		}
		from.send(updateOf("800e1d", reach, hexUsual, "800a04 c0000201")) // our own cluster
		if got := to.drain(); len(got) != 1 || !bytes.Equal(got[0], updateOf("900f0017 000105"+hexRoute)) {
			t.Errorf("got %x", got)
		}
	})
}

//rfc:4456 [6] Only the best path is reflected
func TestReflectorFallsBackOnTheNextBestPath(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s, worse, better := n.startReflector()
		worse.send(announcementOf(hexRoute, "800404 00000002"))
		better.send(announcementOf(hexRoute, "800404 00000001"))
		expectSent := func(toWorse, toBetter int) {
			t.Helper()
			settle(0)
			if peers := s.Peers(); peers[0].RoutesSent != toWorse || peers[1].RoutesSent != toBetter {
				t.Errorf("sent %d and %d routes, want %d and %d", peers[0].RoutesSent, peers[1].RoutesSent, toWorse, toBetter)
			}
		}
		expectSent(1, 0)

		blue := attach(s, "blue")
		blue.announce("65000:1", sourceActive(1))
		expectSent(1, 1)

		blue.WithdrawAll()
		better.send(withdrawalOf(hexRoute))
		expectSent(0, 1)
	})
}

func TestPrefixesAreKeptOnlyIfImported(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		unconstrained := peerAt(2)
		unconstrained.Families &^= 1 << wire.RTConstraint
		route := wire.NLRI{Family: wire.VPN4, Prefix: netip.MustParsePrefix("10.1.0.0/16")}
		attach(n.start(1, nil, unconstrained), "blue").announce("65000:1", route)
		s := n.start(2, nil, passiveAt(1))
		red := attach(s, "red", "65000:2")
		settle(time.Minute)
		for _, imports := range []string{"65000:2", "65000:1", "65000:2"} {
			s.SetImports(map[*rib.Client]rib.Import{red.Client: {Targets: targets(imports)}})
			if want := map[string]int{"65000:1": 1}[imports]; len(red.pull()) != want || s.Peers()[0].Routes != want {
				t.Fatalf("importing %s: %v, %d held", imports, red.imported, s.Peers()[0].Routes)
			}
		}
	})
}

//rfc:draft [3.3] With an IPv4 and an IPv6 session to one peer, our routes go only on the one they belong on
func TestParallelSessions(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		both := func(id byte) []PeerConfig {
			peers := []PeerConfig{peerAt(id), peerIn(address6(id), 65000)}
			peers[0].Families, peers[1].Families = wire.MVPNFamilies, wire.MVPNFamilies
			return peers
		}
		from := attach(n.start(1, func(c *Config) { c.ParallelSessions = true }, both(2)...), "blue")
		to := n.start(2, nil, both(1)...)
		join := sourceActive(1)
		join.Type = mvpnsa.SourceTreeJoin
		wideJoin := join
		wideJoin.SourceAS = 1
		member := func(pe netip.Addr) wire.NLRI {
			return wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.IntraASIPMSI, Originator: pe})
		}
		from.announce("65000:1", sourceActive(1), member(address(1)), member(address6(1)), join)
		from.announce("[2001:db8::2]:1", wideJoin)
		settle(time.Minute)
		routes, _ := to.Routes(nil, 0, func(*wire.NLRI) bool { return true })
		for route, want := range map[wire.NLRI][]netip.Addr{
			sourceActive(1): {address(1), address6(1)}, member(address(1)): {address(1)}, member(address6(1)): {address6(1)},
			join: {address(1)}, wideJoin: {address6(1)},
		} {
			var got []netip.Addr
			for _, r := range routes {
				if r.NLRI == route {
					got = append(got, r.Attrs.Peer)
				}
			}
			if slices.SortFunc(got, netip.Addr.Compare); !slices.Equal(got, want) {
				t.Errorf("%v came from %v, want %v", route, got, want)
			}
		}
	})
}
