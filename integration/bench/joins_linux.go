package main

import (
	"fmt"
	"strings"
	"time"

	"sagw/integration/lab"
)

// receivers is the config that joins every source of the benchmark's groups.
func receivers() string {
	var static strings.Builder
	for _, f := range lab.Flows(0, 251) {
		fmt.Fprintf(&static, "{ group = '%v' }, ", f.Group)
	}
	return "joins = { max_joins = 100000000, static = [" + static.String() + "] }\n"
}

// waitingJoins returns a gateway whose joins lack only a route to their sources.
func waitingJoins(s *scope, joins int) *rig {
	g := newRig(s, vpnConfig(1, receivers(), noRefresh))
	g.fill(toMSDP, joins)
	g.idle()
	return g
}

// changeJoins sends an UPDATE, and times the announcements and withdrawals of joins that follow.
func (r *rig) changeJoins(update []byte, routes int) time.Duration {
	return timeTransfer(r.s, r.bgp, update, func() error { return awaitRoutes(r.bgp, routes, joinRouteSize) })
}

func movedJoins(s *scope, r *report) {
	const joins = 100_000
	timeMove := func(s *scope, joins int) time.Duration {
		g, pe := waitingJoins(s, joins), 10
		g.changeJoins(prefixOfPE(pe), joins)
		return median(s, *runs, func(*scope) time.Duration {
			pe++ // the highest is chosen
			return g.changeJoins(prefixOfPE(pe), 2*joins)
		})
	}
	took := once(s, func(s *scope) time.Duration { return timeMove(s, joins) })
	r.add(row{work: "100,000 joins moved by one upstream change", measured: show(took), growth: growth(s, joins, took, timeMove)})
}

func newPEs(s *scope, r *report) {
	const joins = 200_000
	var load time.Duration
	timePEs := func(s *scope, joins int) time.Duration {
		g := waitingJoins(s, joins)
		load = g.processorTime(func() { g.changeJoins(prefixOfPE(10), joins) })
		settledMemory(g.Gateway)
		return g.processorTime(func() {
			for pe := 100; pe < 120; pe++ {
				membership := mvpnRoute(1, lab.Number(0, pe), []byte{192, 0, 2, byte(pe)})
				g.bgp.Send(lab.Update(5, membership, lab.Number(2, 1)))
				time.Sleep(10 * time.Millisecond) // or they would be taken together
			}
		})
	}
	took := once(s, func(s *scope) time.Duration { return timePEs(s, joins) })
	factor := ratio(took, load)
	r.add(row{
		work:     "20 new PEs' I-PMSI routes, with 200,000 joins held that they do not concern",
		measured: fmt.Sprintf("%s of processor time, %.3f times that of making the joins", show(took), factor),
		target:   "0.05 times", met: factor <= 0.05, growth: flatGrowth(s, joins, took, timePEs),
	})
}
