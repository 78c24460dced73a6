package daemon

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"sagw/internal/gateway"
	"sagw/internal/settings"
)

const (
	memoryInterval = 2 * time.Second
	// memoryStep is the change in entries that is worth a garbage collection.
	memoryStep    = 20_000
	bytesPerEntry = 100
)

// gcPercent is low because the tables hold no pointers: collecting often costs little, and keeps the heap near their size.
const gcPercent = 40

const ballastSize = 16 << 20

// tuneCollector returns a ballast, which counts as heap while it is kept, and takes no memory since it is never touched.
// Without it a small gateway would collect several times during its first burst.
func tuneCollector() (ballast []byte) {
	if os.Getenv("GOGC") != "" {
		return nil
	}
	debug.SetGCPercent(gcPercent)
	return make([]byte, ballastSize)
}

// releaseMemory gives memory back after each burst. A quiet gateway allocates nothing, so the runtime would not collect
// for minutes.
func releaseMemory(ctx context.Context, g *gateway.Gateway) {
	ticker := time.NewTicker(memoryInterval)
	defer ticker.Stop()
	var sizes sizeHistory
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		settled := sizes.settledAfterBurst(countEntries(g), allocatedBytes())
		if settled {
			debug.FreeOSMemory()
		}
	}
}

// loadAgain collects what a refused file has left. The runtime would let the heap grow in proportion to that garbage, so
// a second large file could cost several times as much as the first.
func loadAgain(path string) (*settings.Gateway, error) {
	c, err := settings.Load(path)
	if err != nil {
		debug.FreeOSMemory()
	}
	return c, err
}

func countEntries(g *gateway.Gateway) int {
	entries := g.Speaker().Sizes().Entries
	for _, v := range g.VPNs() {
		v.Inspect(func(view gateway.View) {
			stats := view.Stats()
			entries += stats.Sources.Sources + stats.Sources.Echoes + stats.Joins.Flows
		})
	}
	return entries
}

func allocatedBytes() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

type sizeHistory struct {
	last, moved int
	allocated   uint64
}

// settledAfterBurst reports whether the tables have changed much in size since it last said so, and are now calm.
// A burst that came and went between two looks shows only in what it allocated.
func (h *sizeHistory) settledAfterBurst(size int, allocated uint64) bool {
	change := max(size-h.last, h.last-size, int((allocated-h.allocated)/bytesPerEntry))
	h.last, h.moved, h.allocated = size, h.moved+change, allocated
	if change >= memoryStep || h.moved < max(memoryStep, size/4) {
		return false
	}
	h.moved = 0
	return true
}
