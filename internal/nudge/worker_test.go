package nudge

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
)

func TestWorkerLosesNoWakeAndRunsOneAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var w Worker
		var begun atomic.Int32
		finish := make(chan struct{})
		expect := func(when string, want int32) {
			t.Helper()
			synctest.Wait()
			if got := begun.Load(); got != want {
				t.Fatalf("%s the work has begun %d times, want %d", when, got, want)
			}
		}

		w.Wake()
		w.Start(func() {
			begun.Add(1)
			<-finish
		})
		expect("after a Wake that came before Start", 1)
		w.Wake()
		w.Wake()
		expect("while it runs", 1)
		finish <- struct{}{}
		expect("after two more Wakes", 2)
		finish <- struct{}{}
		expect("without another", 2)

		w.Wake()
		expect("after a pause", 3)
		w.Wake()
		var hasStopped atomic.Bool
		go func() {
			w.Stop()
			hasStopped.Store(true)
		}()
		synctest.Wait()
		if hasStopped.Load() {
			t.Error("Stop did not wait for the work")
		}
		finish <- struct{}{}
		w.Wake()
		expect("after Stop", 3)
	})
}
