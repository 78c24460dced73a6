package bfd

import (
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"
)

//rfc:5880 [6.8.4] The detection time
func TestSilenceIsAFailureAtBothEnds(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		a, b := w.pair(t)
		settle(10 * time.Minute)

		w.lose(func(d datagram) bool { return d.from.Addr() == addressB })
		settle(399 * ms)
		a.expect(t, addressB, Up, 0)
		settle(201 * ms)
		a.expect(t, addressB, Down, 1)
		b.expect(t, addressA, Down, 1)

		w.lose(nil)
		settle(2 * time.Second)
		a.expect(t, addressB, Up, 1)
	})
}

//rfc:5880 [6.8.3] A session that is not Up sends about once a second
//rfc:5881 [4] Port 3784, from one source port of 49152 or above
//rfc:5883 [5] Multihop uses port 4784
func TestPorts(t *testing.T) {
	for _, tt := range []struct {
		peer netip.Addr
		hops Hops
		want uint16
	}{
		{addressB, HopsBySubnet, 3784},
		{farAway, HopsBySubnet, 4784},
		{addressB, Multihop, 4784},
		{farAway, SingleHop, 3784},
	} {
		onWire(t, func(t *testing.T, w *wire) {
			w.start(t, addressA, PeerConfig{Address: tt.peer, Hops: tt.hops, Timers: usualTimers})
			settle(time.Minute)

			sent, _ := w.take()
			if len(sent) < 60 || len(sent) > 82 {
				t.Fatalf("%d packets in a minute without a peer", len(sent))
			}
			for _, d := range sent {
				if d.to.Port() != tt.want || d.from.Port() < 49152 || d.from != sent[0].from {
					t.Fatalf("%+v: a packet from %v to %v", tt, d.from, d.to)
				}
			}
		})
	}
}

//rfc:5880 [6.5, 6.8.3] New timers are confirmed by a Poll Sequence
func TestNewTimersCauseNoFailure(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		a, b := w.pair(t)
		for _, timers := range []Timers{{10 * time.Second, 2}, {50 * ms, 5}, {time.Second, 3}} {
			a.SetPeers([]PeerConfig{{Address: addressB, Timers: timers}})
			settle(time.Minute)

			a.expect(t, addressB, Up, 0)
			got := b.expect(t, addressA, Up, 0).DetectionTime
			if got != time.Duration(timers.Multiplier)*max(timers.Interval, 200*ms) {
				t.Errorf("%+v: the peer detects in %v", timers, got)
			}
		}
	})
}

//rfc:5880 [6.8.16] AdminDown is sent for a while before a session goes
func TestRemovalIsNoFailureThoughAPacketIsLost(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		a, b := w.pair(t)
		w.lose(func(datagram) bool { return true })
		a.SetPeers(nil)
		settle(0)
		w.lose(nil)

		settle(500 * ms)
		if problem := b.expect(t, addressA, Down, 0).Problem; !strings.Contains(problem, "AdminDown") {
			t.Errorf("the peer says %q", problem)
		}
		settle(time.Second)
		if _, sockets := w.take(); sockets != 2 {
			t.Errorf("%d sockets are open, want the peer's two", sockets)
		}
	})
}

func TestTurningOffAndOnAtOnce(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		a, b := w.pair(t)
		a.SetPeers(nil)
		a.SetPeers([]PeerConfig{watch(addressB)})
		settle(time.Minute)
		b.expect(t, addressA, Up, 0)
	})
}

//rfc:5882 [3.2, 4.2] AdminDown is no failure
func TestStopIsNoFailure(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		a, b := w.pair(t)
		a.Stop()
		settle(time.Minute)
		b.expect(t, addressA, Down, 0)
	})
}

func TestSuccessorWithinTheDetectionTimeIsNoFailure(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		a, b := w.pair(t)
		w.lose(func(datagram) bool { return true })
		a.Stop()
		w.lose(nil)

		w.start(t, addressA, watch(addressB))
		settle(time.Minute)
		b.expect(t, addressA, Up, 0)
	})
}

func TestChangeOfHopsIsNoFailure(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		a, b := w.pair(t)
		a.SetPeers([]PeerConfig{{Address: addressB, Hops: Multihop, Timers: usualTimers}})
		settle(time.Minute)
		b.expect(t, addressA, Down, 0)

		b.SetPeers([]PeerConfig{{Address: addressA, Hops: Multihop, Timers: usualTimers}})
		settle(time.Minute)
		if !a.expect(t, addressB, Up, 0).Multihop {
			t.Error("the session is single-hop")
		}
	})
}

func TestSessionMovesToTheClientsAddress(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		a := w.start(t, addressA, watch(addressB))
		b := w.start(t, addressB, watch(farAway))
		a.mu.Lock()
		a.clientAddress = farAway
		a.mu.Unlock()

		a.Review()
		settle(2 * time.Second)
		b.expect(t, farAway, Up, 0)
	})
}

func TestPortThatIsHeld(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		holder, _ := w.ListenUDP(netip.AddrPortFrom(addressA, SingleHopPort))
		a := w.start(t, addressA, watch(addressB))
		settle(time.Minute)

		problem := a.expect(t, addressB, Down, 0).Problem
		sent, _ := w.take()
		if !strings.Contains(problem, "another program holds UDP port 3784") || len(sent) != 0 {
			t.Errorf("it says %q and sent %d packets", problem, len(sent))
		}

		_ = holder.Close()
		w.start(t, addressB, watch(addressA))
		settle(10 * time.Second)
		a.expect(t, addressB, Up, 0)
	})
}

//rfc:5881 [5] TTL 255 is sent and required
func TestTTL(t *testing.T) {
	for _, tt := range []struct {
		hops        Hops
		ttlSecurity int
		ttl         uint8
		want        State
	}{
		{SingleHop, 0, 255, Init},
		{SingleHop, 5, 254, Down},
		{Multihop, 0, 1, Init},
		{Multihop, 2, 254, Init},
		{Multihop, 2, 253, Down},
	} {
		onWire(t, func(t *testing.T, w *wire) {
			a := w.start(t, addressA, PeerConfig{Address: addressB, Hops: tt.hops, TTLSecurity: tt.ttlSecurity, Timers: usualTimers})
			for _, port := range []uint16{SingleHopPort, MultihopPort} {
				w.carry(datagram{firstPacket(), netip.AddrPortFrom(addressB, 50000), netip.AddrPortFrom(addressA, port), tt.ttl})
			}
			settle(0)
			status := a.expect(t, addressB, tt.want, 0)
			if strings.Contains(status.Problem, "TTL") != (tt.want == Down) {
				t.Errorf("%+v: %+v", tt, status)
			}
		})
	}
}

func firstPacket() []byte { return unhex("20 40 03 18 00000007 00000000" + hexIntervals) }

//rfc:5880 [6.8.6] Which packets are discarded
func TestStrangersAndBadPacketsChangeNothing(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		a, _ := w.pair(t)
		to := netip.AddrPortFrom(addressA, SingleHopPort)
		for stranger := farAway; stranger.As4()[3] != 0; stranger = stranger.Next() {
			w.carry(datagram{firstPacket(), netip.AddrPortFrom(stranger, 50000), to, MaxTTL})
			settle(ms)
		}
		for bad := range badPackets {
			w.carry(datagram{unhex(bad), netip.AddrPortFrom(addressB, 50000), to, MaxTTL})
		}
		settle(time.Second)

		status := a.expect(t, addressB, Up, 0)
		_, sockets := w.take()
		if status.Discarded != uint64(len(badPackets)) || len(a.peers) != 1 || sockets != 4 {
			t.Errorf("%+v, with %d peers and %d sockets", status, len(a.peers), sockets)
		}
	})
}

func TestWithoutANetwork(t *testing.T) {
	m := NewMonitor(nil, &node{}, slog.New(slog.DiscardHandler))
	defer m.Stop()
	m.SetPeers([]PeerConfig{watch(addressB)})
	status, _ := m.Status(addressB)
	if status.State != Down || !strings.Contains(status.Problem, "no sockets") {
		t.Errorf("got %+v", status)
	}
}

func TestOutwaitPredecessor(t *testing.T) {
	forPredecessor := datagram{
		payload: unhex("20 c0 03 18 00000007 00000009" + hexIntervals),
		from:    netip.AddrPortFrom(addressB, 50000), to: netip.AddrPortFrom(addressA, SingleHopPort), ttl: MaxTTL,
	}
	for _, tt := range []struct {
		name        string
		staysUpFor  time.Duration
		thenAnswers bool
		want        time.Duration
	}{
		{"an absent peer", 0, false, time.Second},
		{"a peer that answers", 0, true, 0},
		{"a peer that is Up for a while", 3 * time.Second, true, 3 * time.Second},
		{"a peer that never gives up", time.Minute, false, 10 * time.Second},
	} {
		onWire(t, func(t *testing.T, w *wire) {
			a := w.start(t, addressA, watch(addressB))
			began := time.Now()
			waited := make(chan time.Duration, 1)
			go func() {
				a.OutwaitPredecessor()
				waited <- time.Since(began)
			}()

			for time.Since(began) < tt.staysUpFor {
				w.carry(forPredecessor)
				settle(200 * ms)
			}
			if tt.thenAnswers {
				w.start(t, addressB, watch(addressA))
			}
			if got := <-waited; got < tt.want || got > tt.want+predecessorPoll {
				t.Errorf("%s: waited %v, want %v", tt.name, got, tt.want)
			}
		})
	}
}
