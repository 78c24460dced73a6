package bgp

import (
	"net"
	"testing"
	"time"

	"sagw/internal/bgp/session"
	"sagw/internal/bgp/wire"
)

// withRestartingPeer returns a speaker that has had one route, for a second, from a peer with graceful restart.
func withRestartingPeer(t *testing.T, n *network, change func(*Config)) (*Speaker, *testVPN, *scriptedPeer) {
	s := n.start(1, change, passiveAt(9))
	blue := attach(s, "blue", "65000:1")
	p := establish(t, s, restartableOpen())
	p.send(updateOf(hexReach, hexUsual))
	settle(time.Second)
	blue.expect(t, sourceActive(1))
	return s, blue, p
}

func restartableOpen() *wire.Open {
	o := defaultOpen()
	o.Graceful, o.RestartTime = true, time.Minute
	o.Retained, o.Preserved = o.Families, o.Families
	return o
}

//rfc:9384 Cease with the subcode BFD Down
//rfc:5882 [4.2, 10.2] A failure ends the BGP session
func TestBFDFailureWithdrawsAtOnce(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s, blue, p := withRestartingPeer(t, n, nil)

		s.BFDFailed(address(9), time.Now())

		blue.expect(t)
		if got := p.notification(); got != "6/10" {
			t.Errorf("the peer got %q, want Cease with BFD Down", got)
		}
	})
}

func TestBFDFailureDoesNotWaitForABlockedWrite(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s, blue, _ := withRestartingPeer(t, n, nil)
		var routes []wire.NLRI
		for i := range 20_000 {
			routes = append(routes, sourceActive(100+i))
		}
		attach(s, "red").announce("65000:2", routes...)
		settle(time.Second)
		if sent := s.Peers()[0].RoutesSent; sent == 0 || sent == len(routes) {
			t.Fatalf("%d routes were sent, so no write is blocked", sent)
		}

		s.BFDFailed(address(9), time.Now())

		blue.expect(t)
	})
}

//rfc:5882 [4.3.2] The C bit is clear, and a failure does not end a graceful restart
func TestBFDFailureLeavesARestartAlone(t *testing.T) {
	runInNetwork(t, "after the close", func(t *testing.T, n *network) {
		s, blue, p := withRestartingPeer(t, n, nil)
		lastAlive := time.Now()
		_ = p.Close()
		settle(time.Second)

		s.BFDFailed(address(9), lastAlive)

		blue.expect(t, sourceActive(1))
	})
	runInNetwork(t, "before the close is read", func(t *testing.T, n *network) {
		s, blue, p := withRestartingPeer(t, n, func(c *Config) { c.PeerHasClosed = func(net.Conn) bool { return true } })

		s.BFDFailed(address(9), time.Now())
		_ = p.Close()

		blue.expect(t, sourceActive(1))
	})
	runInNetwork(t, "after the peer is back", func(t *testing.T, n *network) {
		s, blue, p := withRestartingPeer(t, n, nil)
		lastAlive := time.Now()
		_ = p.Close()
		settle(100 * time.Millisecond)
		establish(t, s, restartableOpen())

		s.BFDFailed(address(9), lastAlive)
		blue.expect(t, sourceActive(1))

		s.BFDFailed(address(9), time.Now()) // a failure of the new run takes the stale routes too
		blue.expect(t)
	})
}

func TestCollisionAfterARestartKeepsStaleRoutes(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s, blue, p := withRestartingPeer(t, n, nil)
		_ = p.Close()
		settle(time.Second)

		establish(t, s, restartableOpen())
		replacement := establish(t, s, restartableOpen())
		blue.expect(t, sourceActive(1))

		replacement.send(frame(wire.MsgNotification, unhex("0607")))
		blue.expect(t, sourceActive(1))

		settle(restartableOpen().RestartTime)
		blue.expect(t)
	})
}

//rfc:5882 [3.3] BFD can be turned on and off without harm to BGP
func TestBFDSettingsKeepTheSession(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s, blue, _ := withRestartingPeer(t, n, nil)
		config := passiveAt(9)
		config.BFD.Enabled = true

		s.SetPeers([]PeerConfig{config})

		blue.expect(t, sourceActive(1))
		if state := s.Peers()[0].State; state != session.Established {
			t.Errorf("the peer is %v", state)
		}
	})
}
