package bgp

import (
	"testing"
	"time"

	"sagw/internal/bgp/session"
)

func shutDown(p PeerConfig) PeerConfig {
	p.Shutdown = true
	return p
}

//rfc:4271 [6.7] Cease, on shutdown and beyond a limit on routes
func TestShutdownSendsCease(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(9))
		p := establish(t, s, defaultOpen())

		s.SetPeers([]PeerConfig{shutDown(passiveAt(9))})

		if got := p.notification(); got != "6/2" {
			t.Errorf("the peer got %q, want Cease with Administrative Shutdown", got)
		}
	})
}

func TestShutdownKeepsNoRouteAndNoConnection(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		ours, theirs := n.start(1, nil, peerAt(2)), n.start(2, nil, peerAt(1))
		blue := attach(ours, "blue", "65000:1")
		attach(theirs, "blue").announce("65000:1", sourceActive(1))
		settle(time.Minute)
		blue.expect(t, sourceActive(1))

		ours.SetPeers([]PeerConfig{shutDown(peerAt(2))})
		blue.expect(t)
		settle(time.Hour)
		status := ours.Peers()[0]
		if status.State != session.Shutdown || status.Sent["open"] != 0 {
			t.Errorf("an hour later: %+v", status)
		}
		if _, complete := ours.Progress(); !complete {
			t.Error("End-of-RIB waits for the peer")
		}

		ours.SetPeers([]PeerConfig{peerAt(2)})
		settle(time.Minute)
		blue.expect(t, sourceActive(1))
	})
}

func TestShutdownPurgesStaleRoutes(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		ours, theirs := n.start(1, nil, passiveAt(2)), n.start(2, nil, peerAt(1))
		blue := attach(ours, "blue", "65000:1")
		attach(theirs, "blue").announce("65000:1", sourceActive(1))
		settle(time.Minute)
		theirs.Stop(true)
		blue.expect(t, sourceActive(1))

		ours.SetPeers([]PeerConfig{shutDown(passiveAt(2))})

		blue.expect(t)
	})
}
