package bgp

import (
	"testing"

	"sagw/internal/bgp/wire"
)

// churn announces and withdraws routes that never return, 100 at a time.
func churn(from *scriptedPeer, first, count int) {
	for i := first; i < first+count; i += 100 {
		routes := hexSources(i, 100)
		from.send(announcementOf(routes), withdrawalOf(routes))
	}
}

// replay applies UPDATEs to a set of routes, by their canonical bytes.
func replay(t *testing.T, held map[string]bool, messages [][]byte) {
	t.Helper()
	for _, message := range messages {
		if wire.TypeOf(message) != wire.MsgUpdate {
			continue
		}
		var u wire.Update
		if err := u.Parse(message, wire.AllFamilies); err != nil {
			t.Fatalf("%x: %v", message, err)
		}
		for _, route := range u.Withdrawn {
			delete(held, string(route.Bytes))
		}
		for _, route := range u.Reached {
			held[string(route.Bytes)] = true
		}
	}
}

func TestStalledPeerHoldsOnlyWhatItWasSent(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s, from, stalled := n.startReflector()
		from.send(announcementOf(hexSources(0, 100)))
		for i := range 100 { // until the connection's buffers are full
			from.send(announcementOf(hexSources(100+i, 1)))
			from.send(withdrawalOf(hexSources(100+i, 1)))
		}
		from.send(withdrawalOf(hexSources(0, 100)))
		churn(from, 1000, 30_000)
		from.send(announcementOf(hexSources(500, 1)))
		if entries, sent := s.Sizes().Entries, s.Peers()[1].RoutesSent; entries > 1+sent || sent > 101 {
			t.Errorf("%d entries for one live route and %d sent", entries, sent)
		}

		held := map[string]bool{}
		replay(t, held, stalled.drain())
		if len(held) != 1 || !held[string(unhex(hexSources(500, 1)))] || s.Sizes().Entries != 1 {
			t.Errorf("the peer ends with %d routes, and the table with %+v", len(held), s.Sizes())
		}
	})
}

func TestSlowVPNHoldsOnlyWhatItPulled(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(9))
		blue, from := attach(s, "blue", "65000:1"), establish(t, s, defaultOpen())
		from.send(announcementOf(hexSources(1, 2)))
		blue.expect(t, sourceActive(1), sourceActive(2))

		from.send(withdrawalOf(hexSources(1, 1)))
		churn(from, 1000, 10_000)
		for i := range 100 { // routes that are in the table before they are imported
			routes := hexSources(100+i, 1)
			elsewhere := updateOf(reachOf("000105 04c0000209 00"+routes), hexOrigin, hexASPath, "c01008 0002fde800000002")
			from.send(elsewhere, announcementOf(routes), withdrawalOf(routes))
		}
		from.send(announcementOf(hexSources(3, 1)))
		if got := s.Sizes().Entries; got != 3 {
			t.Errorf("%d entries for two live routes and one that the VPN still has", got)
		}
		blue.expect(t, sourceActive(2), sourceActive(3))
		if got := s.Sizes().Entries; got != 2 || blue.Pending() {
			t.Errorf("%d entries are left", got)
		}
	})
}
