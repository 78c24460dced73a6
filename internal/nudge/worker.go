package nudge

import "sync"

// A Worker does some work after each Wake, on a goroutine that exists only meanwhile: thousands of idle VPNs would each
// keep a stack. Wakes that come during the work make it run once more. The zero value waits for Start.
type Worker struct {
	mu               sync.Mutex
	work             func() // nil before Start and after Stop
	isDue, isRunning bool
	running          sync.WaitGroup
}

// Start lets the work run, at once if Wake has been called.
func (w *Worker) Start(work func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.work = work
	w.runIfDue()
}

// Wake never waits for the work.
func (w *Worker) Wake() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.isDue = true
	w.runIfDue()
}

// Stop waits for the work under way, and lets no more begin.
func (w *Worker) Stop() {
	w.mu.Lock()
	w.work = nil
	w.mu.Unlock()
	w.running.Wait()
}

func (w *Worker) runIfDue() {
	if w.isDue && !w.isRunning && w.work != nil {
		w.isRunning = true
		w.running.Go(w.run)
	}
}

func (w *Worker) run() {
	growStack(0)
	for work := w.next(); work != nil; work = w.next() {
		work()
	}
}

// next returns nil when the goroutine is to end.
func (w *Worker) next() func() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.isRunning = w.isDue && w.work != nil
	if !w.isRunning {
		return nil
	}
	w.isDue = false
	return w.work
}

// growStack makes a new goroutine's stack as large as a VPN's work needs, in one step and while it has few frames. Left
// to itself it doubles several times deep inside the work, and every frame is copied each time.
//
//go:noinline
func growStack(i int) byte {
	var frame [10 << 10]byte
	return frame[i]
}
