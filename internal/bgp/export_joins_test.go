package bgp

import (
	"slices"
	"testing"
	"time"
)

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
