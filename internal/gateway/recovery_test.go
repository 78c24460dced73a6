package gateway_test

import (
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/gateway"
	"sagw/internal/mcast"
	"sagw/internal/vpn/tib"
	"sagw/meshgroup"
)

// A buggyWatcher panics at the events of sources. A source that expires is one that the VPN's worker handles.
type buggyWatcher struct {
	idleWatcher
	panicsAt func(meshgroup.Event) bool
}

func (buggyWatcher) Watching() bool                          { return true }
func (buggyWatcher) JoinChanged(string, mcast.SG, *tib.Join) {}

func (w buggyWatcher) SourceEvent(_ string, e meshgroup.Event) {
	if w.panicsAt(e) {
		panic("a bug")
	}
}

func (b *bench) restarts(name string) (count uint64) {
	b.VPN(name).Inspect(func(v gateway.View) { count = v.Restarts })
	return count
}

const redVPN = "[[vpn]]\nname = 'red'\nrd = '65000:2'\nroute_targets = '65000:2'\n"

func TestPanicInTheWorkerRestartsItsVPNAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMachine()
		m.watcher = buggyWatcher{panicsAt: func(e meshgroup.Event) bool { return e.Type == meshgroup.Removed }}
		b := start(t, m, blueConfig+redVPN)
		m.register(source(1))
		pass(time.Minute)
		m.register(source(2))
		m.register(source(3))

		pass(meshgroup.DefaultRegisterHoldTime - time.Minute + 2*time.Second) // the first expires
		if b.restarts("blue") != 1 || b.restarts("red") != 0 || len(b.problems()) > 0 {
			t.Fatalf("blue has restarted %d times and red %d; the problems are %q", b.restarts("blue"), b.restarts("red"), b.problems())
		}
		if b.sourceRoutes() != 3 {
			t.Errorf("%d routes are out before the DRs have repeated themselves, want all 3", b.sourceRoutes())
		}

		m.register(source(2))
		pass(100 * time.Second)
		if b.sourceRoutes() != 1 {
			t.Errorf("%d routes are out, want only that of the source which was registered again", b.sourceRoutes())
		}
		expectAnswered(t, m, source(1), source(2), source(3), source(2))
	})
}

func TestPanicWhileApplyingAPacketCostsOnlyThatPacket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMachine()
		m.watcher = buggyWatcher{panicsAt: func(e meshgroup.Event) bool { return e.Source == source(1) }}
		b := start(t, m, blueConfig)
		m.register(source(1))
		m.register(source(2))
		expectAnswered(t, m, source(1), source(2))
		if b.restarts("blue") != 0 {
			t.Error("a neighbour can make the VPN restart")
		}
	})
}

// Red imports blue's routes, and one of them makes it fail each time that it starts.
func TestVPNThatAlwaysFailsPausesAndComesBackWhenTheCauseHasGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMachine()
		m.watcher = buggyWatcher{panicsAt: func(e meshgroup.Event) bool { return e.Kind == meshgroup.BGP && e.Source == source(1) }}
		b := start(t, m, blueConfig+redVPN+"import_targets = '65000:1'\n")
		m.register(source(1))
		pass(2 * time.Minute)
		if count := b.restarts("red"); count != 8 { // at 0, 0, 1, 3, 7, 15, 31 and 63 s
			t.Errorf("red has restarted %d times in two minutes", count)
		}

		m.register(source(2))
		pass(170 * time.Second) // the first source expires, and the last pause ends
		b.VPN("red").Inspect(func(v gateway.View) {
			if v.Stats().Sources.Sources != 1 || len(v.Problems()) > 0 {
				t.Errorf("red has %d sources, and the problems %q", v.Stats().Sources.Sources, v.Problems())
			}
		})
		if b.restarts("blue") != 0 {
			t.Error("blue has restarted too")
		}
	})
}
