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

	"sagw/internal/bgp"
	"sagw/internal/gateway"
	"sagw/meshgroup"
)

var (
	networks  = flag.Uint64("networks", 20, "how many random networks to run")
	firstSeed = flag.Uint64("seed", 0, "the seed of the first network")
	narrate   = flag.Bool("narrate", false, "print every change and each gateway's log")
)

// kindsOfCheck is how many a hundred networks must exercise, so that none can fall silent.
const kindsOfCheck = 52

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

// A stage is a state that a network was left in for long, and what its gateways then held.
type stage struct {
	state    []bool
	portrait portrait
}

// forgetTime is how long it takes for a source, and then the echo rule's memory of it, to go.
func (n *network) forgetTime() time.Duration {
	return n.vanishTime() + meshgroup.DefaultEchoHoldTime + meshgroup.DefaultHoldTime
}

// rest waits until even the memory of what has gone must have gone.
func (n *network) rest() stage {
	n.pass(routeAfterlife + n.forgetTime())
	n.checkClaims()
	return stage{n.state(), n.portrait()}
}

// withdrawAll stops all traffic, and has every speaker take back its routes.
func (n *network) withdrawAll() {
	for _, c := range slices.Concat(n.traffic, n.roaming) {
		n.set(c, false)
	}
	for _, c := range n.oddities {
		n.set(c, true)
	}
	for a := range n.attachments {
		n.set(a.forwards, false)
	}
}

// checkNothingIsLeft ends PIM too, whose Hellos are the one timer that a VPN without sources has.
func (n *network) checkNothingIsLeft() {
	for a := range n.attachments {
		n.set(a.announces, false)
	}
	n.pass(quick)
	for _, node := range n.nodes {
		if node.gateway == nil {
			continue
		}
		sizes := node.bgp.Sizes()
		sizes.Memberships = bgp.MembershipSizes{} // the VPNs still import; the comparison with a fresh gateway counts these
		if sizes != (bgp.Sizes{}) {
			n.fail("leftover: the BGP table of %s holds %+v", node.name, sizes)
		}
		for _, v := range node.gateway.VPNs() {
			v.Inspect(func(view gateway.View) {
				deadline, hasTimer := view.Deadline()
				if hasTimer {
					n.fail("leftover: %s/%s has a timer for %s", node.name, v.Name(), n.clock(deadline))
				}
			})
		}
		n.kept["nothing left"]++
	}
}

// compareWithFresh starts the same network anew in the state of a stage.
func (n *network) compareWithFresh(seed uint64, old stage, settle time.Duration) {
	fresh := newNetwork(seed, n.log)
	fresh.start(old.state)
	defer fresh.stop()
	time.Sleep(settle)
	synctest.Wait()

	p := fresh.portrait()
	if !slices.Equal(p, old.portrait) {
		n.fail("history shows: only after it:\n  %s\nonly when fresh:\n  %s", old.portrait.without(p), p.without(old.portrait))
	}
	n.kept["equal to a fresh gateway"]++
}

func (n *network) hasBackDoor() bool {
	return slices.ContainsFunc(n.vpns, func(v *customerVPN) bool { return v.customers[0].partner != nil })
}

// simulate runs one network from its start to its end.
func simulate(seed uint64) *network {
	n := newNetwork(seed, newLog())
	n.traceSites()
	h := n.newHistory()
	n.start(n.state())
	h.play()

	// Which site of a back door announces a source depends on what was first.
	isComparable := !n.hasBackDoor()
	var busy, idle stage
	if n.firstFailure() == "" {
		busy = n.rest()
		n.withdrawAll()
		idle = n.rest()
		n.checkNothingIsLeft()
	}
	n.stop()

	if n.firstFailure() == "" && isComparable {
		n.compareWithFresh(seed, busy, n.forgetTime()) // gateways that start together may believe an echo at first
	}
	if n.firstFailure() == "" {
		n.compareWithFresh(seed, idle, recovery)
	}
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
	if *networks >= 100 && len(kept) < kindsOfCheck {
		t.Errorf("only %d of the %d kinds of check were ever due", len(kept), kindsOfCheck)
	}
}
