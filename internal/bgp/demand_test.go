package bgp

import (
	"net/netip"
	"testing"
	"time"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/rtc"
	"sagw/internal/bgp/wire"
)

func expectAsked(t *testing.T, s *Speaker, peer byte, want rtc.Asked) {
	t.Helper()
	settle(0)
	if got := s.peer(address(peer)).status().AskedByUs; got != want {
		t.Fatalf("%v asks peer %d for %+v, want %+v", s.config.RouterID, peer, got, want)
	}
}

func expectHeld(t *testing.T, s *Speaker, want int) {
	t.Helper()
	settle(0)
	if _, got := s.Drops(); got != want {
		t.Fatalf("%v holds %d routes, want %d", s.config.RouterID, got, want)
	}
}

// startTop starts reflector 9, whose client is reflector 5. It has a route with each of two targets.
func (n *network) startTop() {
	top := attach(n.start(9, nil, clientAt(5)), "blue")
	top.announce("65000:1", sourceActive(1))
	top.announce("65000:2", sourceActive(2))
	top.speaker.FinishRestart()
}

//rfc:4684 [3.2] A reflector passes on its clients' memberships, and withdraws them
func TestReflectorAsksUpwardsForWhatItsClientsWant(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		n.startTop()
		lower := n.start(5, nil, peerAt(9), clientAt(1), clientAt(2), peerIn(address(7), 64500))
		n.start(7, func(c *Config) { c.ASN = 64500 }, peerAt(5))
		first, second := attach(n.start(1, nil, peerAt(5)), "blue", "65000:1"), attach(n.start(2, nil, peerAt(5)), "blue", "65000:1")
		settle(time.Minute)
		first.expect(t, sourceActive(1))
		expectHeld(t, lower, 1)
		expectAsked(t, lower, 9, rtc.Asked{Memberships: 1})
		expectAsked(t, lower, 7, rtc.Asked{})
		expectAsked(t, lower, 1, rtc.Asked{Memberships: 1, Everything: true})

		first.speaker.SetImports(map[*rib.Client]rib.Import{first.Client: {Targets: targets("65000:2")}})
		first.expect(t, sourceActive(2))
		second.expect(t, sourceActive(1))

		second.speaker.Stop(false)
		expectHeld(t, lower, 1)
		lower.SetPeers([]PeerConfig{peerAt(9)})
		expectHeld(t, lower, 0)
		if sizes := lower.Sizes(); sizes.Memberships.Routes != 1 { // the default one from above
			t.Errorf("left: %+v", sizes)
		}
	})
}

func TestClientWithoutRTConstraintNeedsEverything(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		n.startTop()
		lower := n.start(5, nil, peerAt(9), clientAt(1))
		plain := peerAt(5)
		plain.Families &^= 1 << wire.RTConstraint
		client := n.start(1, nil, plain)
		settle(time.Minute)
		expectAsked(t, lower, 9, rtc.Asked{Memberships: 1, Everything: true})
		expectHeld(t, client, 2)
		client.Stop(false)
		expectHeld(t, lower, 0)
	})
}

func TestReflectorKeepsNoPrefixOfAnExternalPeer(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		reflector := n.start(5, nil, clientAt(1), peerIn(address(7), 64500))
		outsider := attach(n.start(7, func(c *Config) { c.ASN = 64500 }, peerAt(5)), "global")
		outsider.announce("65000:1", wire.NLRI{Family: wire.Unicast4, Prefix: netip.MustParsePrefix("10.1.0.0/16")})
		settle(time.Minute)
		if sent := outsider.speaker.Peers()[0].RoutesSent; sent != 1 {
			t.Fatalf("%d routes were sent", sent)
		}
		expectHeld(t, reflector, 0)
	})
}

// expectRingForgets has the first speaker ask for a target, and then no longer.
func expectRingForgets(t *testing.T, ring []*Speaker) {
	t.Helper()
	settle(time.Minute)
	var before []Sizes
	for _, s := range ring {
		before = append(before, s.Sizes())
	}
	blue := attach(ring[0], "blue", "65000:1")
	settle(time.Minute)
	for i, s := range ring[1:] {
		if s.Sizes() == before[i+1] {
			t.Fatalf("the membership did not reach speaker %d", i+2)
		}
	}
	ring[0].SetImports(map[*rib.Client]rib.Import{blue.Client: {}})
	settle(time.Minute)
	for i, s := range ring {
		if s.Sizes() != before[i] {
			t.Errorf("speaker %d holds %+v, and held %+v", i+1, s.Sizes(), before[i])
		}
	}
}

//rfc:4684 [3.1, 3.2] A membership does not circle
func TestRingOfReflectorsForgetsAMembership(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		expectRingForgets(t, []*Speaker{
			n.start(4, nil, peerAt(1)),
			n.start(1, nil, clientAt(4), peerAt(2), clientAt(3)), n.start(2, nil, peerAt(3), clientAt(1)), n.start(3, nil, peerAt(1), clientAt(2)),
		})
	})
}

func TestRestartingClientsMembershipsAreKept(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		n.startTop()
		lower := n.start(5, nil, peerAt(9), clientAt(1))
		run := func(target string) *Speaker {
			s := n.start(1, nil, peerAt(5))
			attach(s, "blue", target)
			settle(10 * time.Second)
			return s
		}
		run("65000:1").Stop(true)
		settle(time.Minute)
		expectHeld(t, lower, 1)

		client := run("65000:2")
		expectAsked(t, lower, 9, rtc.Asked{Memberships: 2})
		client.FinishRestart()
		expectAsked(t, lower, 9, rtc.Asked{Memberships: 1})
		client.Stop(true)
		settle(121 * time.Second)
		expectHeld(t, lower, 0)
	})
}

//rfc:4684 [6] End-of-RIB follows the memberships and their routes
func TestEndOfRIBWaitsForTheRoutesFromAbove(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		lower := n.start(5, nil, passiveAt(9), clientAt(1))
		lower.FinishRestart()
		o := defaultOpen()
		o.Families = wire.AllFamilies
		top := establish(t, lower, o)
		client := n.start(1, nil)
		attach(client, "blue", "65000:1")
		client.SetPeers([]PeerConfig{peerAt(5)})

		const fetchPause = 2 * time.Second
		for i := range 5 { // a slow answer
			settle(fetchPause * 3 / 4)
			top.send(announcementOf(hexSources(i, 1)))
			if synced, _ := client.Progress(); synced {
				t.Fatalf("End-of-RIB came before route %d", i)
			}
		}
		settle(fetchPause + time.Second)
		if c, _ := client.peer(address(5)).sessions.Current(); c.Unfinished() != 0 {
			t.Errorf("End-of-RIB has not come for %v", c.Unfinished())
		}
	})
}

//rfc:4684 [6] End-of-RIB follows the memberships and their routes
func TestRestartingReflectorWaitsForItsClientsMemberships(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		n.startTop()
		lower := n.start(5, nil, peerAt(9), clientAt(1))
		settle(5 * time.Second)
		if synced, _ := lower.Progress(); synced {
			t.Fatal("the reflector above ended its routes before we knew which to ask for")
		}
		attach(n.start(1, nil, peerAt(5)), "blue", "65000:1")
		settle(2 * time.Second)
		if c, _ := lower.peer(address(9)).sessions.Current(); c.Unfinished() != 0 {
			t.Errorf("End-of-RIB has not come for %v", c.Unfinished())
		}
	})
}

// The restarting reflector ends its list of memberships after 10 s. If the routes went then, a client that connects at that
// moment would be sent them, and their withdrawal just after.
func TestRoutesForALateClientOutlastItsReflectorsRestart(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		n.startTop()
		middle := n.start(5, nil, peerAt(9), clientAt(3))
		startLowest := func() *Speaker { return n.start(3, nil, peerAt(5), clientAt(1)) }
		lowest, client := startLowest(), n.start(1, nil, peerAt(3))
		attach(client, "blue", "65000:1")
		settle(time.Minute)
		expectHeld(t, middle, 1)

		lowest.Stop(true)
		client.Stop(true)
		lowest = startLowest()
		settle(time.Minute)
		expectHeld(t, middle, 1)
		lowest.FinishRestart()
		expectHeld(t, middle, 0)
	})
}
