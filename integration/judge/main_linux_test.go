package judge

import (
	"flag"
	"fmt"
	"sync"
	"testing"

	"sagw/integration/lab"
)

var (
	networks  = flag.Int("networks", 3, "how many random networks to run")
	firstSeed = flag.Int("seed", 1, "the seed of the first")
	atOnce    = flag.Int("at-once", 4, "how many networks share a guest at a time")
)

// roundsPerGuest keeps a guest's work within its time limit.
const roundsPerGuest = 2

func TestMain(m *testing.M) { lab.Main(m) }

func TestKernelRandomNetworks(t *testing.T) {
	t.Parallel()
	end, step := *firstSeed+*networks, roundsPerGuest**atOnce
	for first := *firstSeed; first < end; first += step {
		var trials []trial
		for seed := first; seed < min(first+step, end); seed++ {
			trials = append(trials, randomTrial(seed))
		}
		t.Run(fmt.Sprint("from_", first), func(t *testing.T) {
			if lab.InKernel(t, "networks", "seed", "at-once") {
				runTogether(t, trials)
			}
		})
	}
}

// runTogether overlaps the trials, which spend most of their time waiting for the protocols' timers.
func runTogether(t *testing.T, trials []trial) {
	lab.Loopback.Shell(t, "modprobe fou")
	var running sync.WaitGroup
	room := make(chan struct{}, *atOnce)
	for _, each := range trials {
		room <- struct{}{}
		running.Go(func() {
			defer func() { <-room }()
			t.Run(each.name, each.run)
		})
	}
	running.Wait()
}
