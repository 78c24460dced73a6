package bgp

import (
	"testing"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
)

func TestRouteIsNotRefusedByAllWhileItsOnlyTakerRestarts(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(2), passiveAt(3))
		attach(s, "blue", blue)
		attach(n.start(3, nil, peerAt(1)), "red", red)
		taker := attach(n.start(2, nil, peerAt(1)), "blue", blue)
		taker.announce(blue, sourceActive(1))
		expectReason := func(after time.Duration, want drop.Reason) {
			t.Helper()
			settle(after)
			reach := s.Reach(wire.MVPNFamilies, wire.Local{NextHop: address(1), Communities: targets(blue)}.Attrs())
			if reach.Reason() != want {
				t.Fatalf("the reason is %q, want %q", reach.Reason(), want)
			}
		}
		expectReason(time.Minute, drop.None)
		taker.speaker.Stop(true)
		expectReason(time.Minute, drop.None)
		expectReason(2*time.Minute, drop.NotRequested)
	})
}
