package probe

import (
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
)

//rfc:8562 [5.13.3] The interval is shortened by up to a quarter, at random
func TestProbesAreJittered(t *testing.T) {
	inTunnel(t, func(t *testing.T, w *wiredTunnel) {
		w.start(time.Second)
		sent := w.takeSent(100 * time.Second)
		gaps := map[time.Duration]bool{}
		for i, p := range sent[1:] {
			gap := p.at.Sub(sent[i].at)
			if gap < 750*time.Millisecond || gap > time.Second {
				t.Errorf("a gap of %v", gap)
			}
			gaps[gap] = true
		}
		if len(gaps) < 50 {
			t.Errorf("%d probes had %d different gaps", len(sent), len(gaps))
		}
	})
}

//rfc:8562 [5.10] A longer interval is first announced at the old one, with the P bit
func TestChangeOfIntervalSurvivesLostProbes(t *testing.T) {
	const fast, slow = 200 * time.Millisecond, 30 * time.Second
	inTunnel(t, func(t *testing.T, w *wiredTunnel) {
		w.start(fast)
		w.takeSent(time.Second)
		w.setCut(true)
		w.sendEvery(slow)
		w.setCut(false)

		sent := w.takeSent(slow / 2)
		for _, p := range sent {
			_, c := decode(t, p.packet)
			if !c.Poll || c.DesiredMinTxInterval != 30e6 || p.at.Sub(sent[0].at) > 2*fast {
				t.Errorf("after %v came %+v", p.at.Sub(sent[0].at), c)
			}
		}
		later := w.takeSent(2 * slow)
		_, c := decode(t, later[0].packet)
		if len(sent) != 3 || len(later) > 3 || c.Poll {
			t.Errorf("%d probes announced it, and %d followed, such as %+v", len(sent), len(later), c)
		}
		w.expect(time.Hour, Up, 0)

		w.sendEvery(fast)
		w.expect(time.Minute, Up, 0)
		w.setCut(true)
		w.expect(3*fast, Down, 1)
	})
}

//rfc:9026 [3.1.7] Concatenated Path Down has the tails prefer another PE
func TestImpairmentIsToldAtOnce(t *testing.T) {
	inTunnel(t, func(t *testing.T, w *wiredTunnel) {
		w.start(time.Minute)
		w.head.Configure(HeadConfig{Session: root4, Interval: time.Minute, IsImpaired: true}, w.carry)
		w.expect(0, Impaired, 1)
		_, c := decode(t, w.takeSent(0)[1].packet)
		if c.Diagnostic != layers.BFDDiagnosticConcatPathDown || c.State != layers.BFDStateUp {
			t.Errorf("sent %+v", c)
		}
		w.expect(time.Hour, Impaired, 0)
		w.sendEvery(time.Minute)
		w.expect(0, Up, 1)
	})
}

func TestOnlyNewsOrANewTailCostsAnExtraProbe(t *testing.T) {
	inTunnel(t, func(t *testing.T, w *wiredTunnel) {
		w.head.Greet()
		w.head.Pause(time.Minute)
		w.sendEvery(time.Minute)
		w.sendEvery(time.Minute)
		w.head.Greet()
		w.sendEvery(0)
		if sent := w.takeSent(time.Hour); len(sent) != 2 {
			t.Errorf("sent %d probes", len(sent))
		}
	})
}

func TestTailsWaitOutAPause(t *testing.T) {
	inTunnel(t, func(t *testing.T, w *wiredTunnel) {
		w.start(200 * time.Millisecond)
		w.head.Pause(2 * time.Minute)
		w.takeSent(0)
		w.expect(2*time.Minute-1, Restarting, 1)
		w.expect(1, Down, 1)
		if sent := w.takeSent(0); len(sent) > 0 {
			t.Errorf("sent %d probes in the pause", len(sent))
		}
	})
}

func TestSuccessorEndsThePause(t *testing.T) {
	inTunnel(t, func(_ *testing.T, w *wiredTunnel) {
		w.start(time.Second)
		w.head.Pause(2 * time.Minute)
		w.expect(time.Minute, Restarting, 1)
		w.sendEvery(time.Second)
		w.setCut(true)
		w.expect(3*time.Second, Down, 2)
	})
}

func TestShortPauseDoesNotHastenTheTails(t *testing.T) {
	inTunnel(t, func(_ *testing.T, w *wiredTunnel) {
		w.start(time.Second)
		w.head.Pause(0)
		w.expect(3*time.Second-1, Restarting, 1)
	})
}
