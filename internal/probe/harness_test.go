package probe

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// A wiredTunnel leads from a head to the tails of one PE.
type wiredTunnel struct {
	t     *testing.T
	head  Head
	tails Tails

	mu    sync.Mutex
	isCut bool
	sent  []sentProbe
	news  int
}

type sentProbe struct {
	at     time.Time
	packet []byte
}

// inTunnel runs a test on a virtual clock.
func inTunnel(t *testing.T, test func(*testing.T, *wiredTunnel)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &wiredTunnel{t: t}
		w.tails.Changed = func() { w.locked(func() { w.news++ }) }
		defer w.head.Configure(HeadConfig{}, nil)
		test(t, w)
	})
}

func (w *wiredTunnel) locked(do func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	do()
}

func (w *wiredTunnel) carry(packet []byte) {
	var isCut bool
	w.locked(func() { w.sent, isCut = append(w.sent, sentProbe{time.Now(), packet}), w.isCut })
	if !isCut {
		w.tails.Receive(packet)
	}
}

func (w *wiredTunnel) setCut(isCut bool) { w.locked(func() { w.isCut = isCut }) }

func (w *wiredTunnel) sendEvery(interval time.Duration) {
	w.head.Configure(HeadConfig{Session: root4, Interval: interval}, w.carry)
}

// start brings the session up, and forgets the news of that.
func (w *wiredTunnel) start(interval time.Duration) {
	w.tails.Watch([]Session{root4}, interval)
	w.sendEvery(interval)
	w.locked(func() { w.news = 0 })
}

// takeSent lets time pass, and returns the probes since the last call.
func (w *wiredTunnel) takeSent(d time.Duration) (sent []sentProbe) {
	pass(d)
	w.locked(func() { sent, w.sent = w.sent, nil })
	return sent
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// expect lets time pass, and checks the status and how often it was reported since the last call.
func (w *wiredTunnel) expect(d time.Duration, want Status, wantNews int) {
	w.t.Helper()
	pass(d)
	var news int
	w.locked(func() { news, w.news = w.news, 0 })
	got := w.tails.Statuses()[root4]
	if got != want || news != wantNews {
		w.t.Fatalf("the tunnel is %v after %d changes, want %v after %d", got, news, want, wantNews)
	}
}
