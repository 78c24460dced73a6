package probe

import (
	"testing"
	"time"

	"sagw/internal/bfd"
)

//rfc:8562 [5.5, 5.11] A tail is down after the head's interval times its multiplier, and up with the next probe
func TestDetectionTime(t *testing.T) {
	for _, interval := range []time.Duration{200 * time.Millisecond, 3 * time.Second} {
		inTunnel(t, func(_ *testing.T, w *wiredTunnel) {
			w.start(interval)
			w.expect(100*interval, Up, 0)
			w.head.Greet()
			w.setCut(true)
			w.expect(3*interval-1, Up, 0)
			w.expect(1, Down, 1)
			w.expect(100*interval, Down, 0)
			w.setCut(false)
			w.expect(interval, Up, 1)
		})
	}
}

//rfc:8562 [5.5, 5.11] A tail is down after the head's interval times its multiplier, and up with the next probe
func TestTailGoesByTheHeadsTimes(t *testing.T) {
	inTunnel(t, func(_ *testing.T, w *wiredTunnel) {
		w.tails.Watch([]Session{root4}, 200*time.Millisecond)
		p := control(root4)
		p.DetectMult, p.DesiredMinTx = 5, time.Minute
		w.tails.Receive(marshal(root4.Source, p))
		w.expect(5*time.Minute-1, Up, 2)
		w.expect(1, Down, 1)
	})
}

//rfc:9026 [3.1.6.2] Down or AdminDown in a probe takes the tunnel down
//rfc:9026 [3.1.7] Concatenated Path Down has the tails prefer another PE
func TestWhatAProbeSays(t *testing.T) {
	for _, tt := range []struct {
		state      bfd.State
		diagnostic bfd.Diagnostic
		want       Status
		news       int
	}{
		{bfd.Down, bfd.NoDiagnostic, Down, 1},
		{bfd.AdminDown, bfd.ConcatenatedPathDown, Down, 1},
		{bfd.Up, bfd.ReverseConcatenatedPathDown, Impaired, 1},
		{bfd.Up, bfd.DetectionTimeExpired, Up, 0},
		{bfd.Init, bfd.NoDiagnostic, Up, 0},
	} {
		inTunnel(t, func(_ *testing.T, w *wiredTunnel) {
			w.start(time.Second)
			p := control(root4)
			p.State, p.Diagnostic = tt.state, tt.diagnostic
			w.tails.Receive(marshal(root4.Source, p))
			w.expect(0, tt.want, tt.news)
		})
	}
}

//rfc:8562 [5.7] A session is told by its source and its discriminator together
func TestTunnelThatIsNeverHeardGoesDown(t *testing.T) {
	for interval, patience := range map[time.Duration]time.Duration{0: 10 * time.Second, time.Second: 10 * time.Second, time.Minute: 3 * time.Minute} {
		inTunnel(t, func(_ *testing.T, w *wiredTunnel) {
			w.tails.Watch([]Session{root4}, interval)
			w.tails.Receive(probeOf(root6))
			w.tails.Receive(probeOf(Session{Source: root4.Source, Discriminator: 8}))
			w.expect(patience-1, Unheard, 1)
			w.tails.Watch([]Session{root4}, interval)
			w.expect(1, Down, 1)
		})
	}
}

func TestProbesThatPrecedeTheirRouteCount(t *testing.T) {
	inTunnel(t, func(_ *testing.T, w *wiredTunnel) {
		w.sendEvery(time.Minute)
		w.expect(time.Second, Up, 0)
		w.tails.Watch([]Session{root4}, time.Minute)
		w.expect(0, Up, 1)
	})
}

//rfc:9026 [3.1.6.2] A session that is no longer announced is deleted, and moves no flow
func TestSessionThatIsNotWatchedIsForgotten(t *testing.T) {
	inTunnel(t, func(_ *testing.T, w *wiredTunnel) {
		w.start(time.Second)
		w.setCut(true)
		w.tails.Watch(nil, time.Second)
		w.expect(time.Hour, Unheard, 1)

		w.tails.Watch([]Session{root4}, time.Second)
		w.expect(time.Hour, Down, 2)
		w.tails.Watch([]Session{root6}, time.Second)
		w.tails.Watch([]Session{root4}, time.Second)
		w.expect(0, Unheard, 2)
	})
}

func TestSessionThatIsWatchedAgainGetsItsTime(t *testing.T) {
	inTunnel(t, func(_ *testing.T, w *wiredTunnel) {
		w.start(time.Second)
		w.setCut(true)
		w.tails.Watch([]Session{root6}, time.Second)
		w.expect(2*time.Second, Up, 1)
		w.tails.Watch([]Session{root4}, time.Second)
		w.expect(3*time.Second-1, Up, 1)
		w.expect(1, Down, 1)
	})
}

//rfc:8562 [5.13.2, 8] The sessions that probes alone can make are bounded
func TestStrangersAreBounded(t *testing.T) {
	inTunnel(t, func(t *testing.T, w *wiredTunnel) {
		w.tails.Watch([]Session{root4}, time.Second)
		for round := range 3 {
			for n := range 2 * maxStrangers {
				w.tails.Receive(probeOf(Session{Source: root6.Source, Discriminator: uint32(n + 1)}))
				if round == 1 {
					w.tails.Watch([]Session{root4}, time.Second)
				}
			}
			w.sendEvery(time.Second)
			crowded := w.tails.Statuses()
			pass(3 * time.Second)
			if len(crowded) != 1+maxStrangers || crowded[root4] != Up || len(w.tails.Statuses()) != 1 {
				t.Fatalf("%d sessions, of which ours is %v, and then %d", len(crowded), crowded[root4], len(w.tails.Statuses()))
			}
		}
		w.expect(0, Up, 2)
	})
}

func TestProcessThatWasHeldUpReadsItsSocketFirst(t *testing.T) {
	inTunnel(t, func(_ *testing.T, w *wiredTunnel) {
		// No timer is late on a virtual clock, so the deadline is moved back.
		holdUp := func() {
			w.tails.Receive(probeOf(root4))
			w.tails.mu.Lock()
			defer w.tails.mu.Unlock()
			w.tails.sessions[root4].expires = time.Now()
		}
		w.tails.Watch([]Session{root4}, time.Second)
		holdUp()
		w.expect(3*time.Second, Up, 2)
		holdUp()
		w.expect(3*time.Second, Up, 0)
		w.expect(400*time.Millisecond, Down, 1)
	})
}
