package simulation

import (
	"flag"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

var (
	networks  = flag.Uint64("networks", 20, "how many random networks to run")
	firstSeed = flag.Uint64("seed", 0, "the seed of the first network")
	narrate   = flag.Bool("narrate", false, "print every change and each gateway's log")
)

// kindsOfCheck is how many the 300 networks of CI must exercise, so that none can fall silent.
const kindsOfCheck = 139

func TestMain(m *testing.M) {
	debug.SetGCPercent(600) // a network holds a few megabytes, so the default would collect all the time
	m.Run()
}

func newLog() *slog.Logger {
	if !*narrate {
		return slog.New(slog.DiscardHandler)
	}
	began := time.Now()
	return slog.New(slog.NewTextHandler(os.Stdout, &slog.HandlerOptions{
		Level: slog.LevelDebug,
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Float64(a.Key, a.Value.Time().Sub(began).Round(time.Millisecond).Seconds())
			}
			return a
		},
	}))
}

// simulate runs the network of a seed from its start to its end.
func simulate(seed uint64) *network {
	n, d := randomNetwork(seed)
	d.history(n).live()
	return n
}

func TestRandomNetworks(t *testing.T) {
	var mu sync.Mutex
	kept := tally{}
	t.Run("all", func(t *testing.T) {
		shards := uint64(runtime.GOMAXPROCS(0))
		for shard := range shards {
			t.Run(fmt.Sprint("shard ", shard), func(t *testing.T) {
				t.Parallel()
				for seed := *firstSeed + shard; seed < *firstSeed+*networks; seed += shards {
					var n *network
					synctest.Test(t, func(*testing.T) { n = simulate(seed) })
					if n.firstFailure() != "" {
						t.Errorf("seed %d: %s", seed, n.firstFailure())
					}
					mu.Lock()
					for kind, count := range n.kept {
						kept[kind] += count
					}
					mu.Unlock()
				}
			})
		}
	})
	for _, kind := range slices.Sorted(maps.Keys(kept)) {
		t.Logf("%9d checks: %s", kept[kind], kind)
	}
	if *networks >= 300 && len(kept) < kindsOfCheck {
		t.Errorf("only %d of the %d kinds of check were ever due", len(kept), kindsOfCheck)
	}
}
