package simulation

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// A network is a provider's core with its gateways and their customers.
type network struct {
	*layout
	log   *slog.Logger
	began time.Time

	nodes      []*node // reflectors too
	reflectors []*node // of a flat core
	hubs       []*node // the reflectors of a large one
	foreign    *foreignPE
	vpns       []*customerVPN
	vrfs       []*vrf // of an extranetLayout
	tunnelEnds []*tunnelEnd

	conditions []*condition // all, in the order of making
	faults     []*condition // those whose end is a failure or a hostile setting
	tunings    []*condition // those that may change without anybody noticing
	oddities   []*condition // those whose end is a route of the foreign PE
	traffic    []*condition // sources and receivers
	roaming    []*condition // the sources that move
	// undisturbed always holds, since the last change of anything but traffic.
	undisturbed *condition
	changes     []string // so far, for the account of a failure

	delays     cycle // what is left of the layout's
	hasBFD     bool
	unrouted   ledger[netip.Addr] // the PEs to which no other machine has a route
	udpSockets sync.Map           // by address and port

	cancel context.CancelFunc
	tasks  sync.WaitGroup
	mu     sync.Mutex // guards the customers' routers, and the kernels of an extranet

	failMu   sync.Mutex
	failures []string
	kept     tally
}

func (n *network) locked(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
}

// every calls f with the lock held, first after phase.
func (n *network) every(ctx context.Context, phase, period time.Duration, f func()) {
	for wait := phase; ; wait = period {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
			n.locked(f)
		}
	}
}

func (n *network) fail(format string, args ...any) {
	n.failMu.Lock()
	defer n.failMu.Unlock()
	n.failures = append(n.failures, fmt.Sprintf("at %s: ", n.clock(time.Now()))+fmt.Sprintf(format, args...))
}

func (n *network) firstFailure() string {
	n.failMu.Lock()
	defer n.failMu.Unlock()
	if len(n.failures) == 0 {
		return ""
	}
	return n.failures[0]
}

// must is for what only a mistake in the simulation itself can make fail.
func (n *network) must(err error) {
	if err != nil {
		panic(err)
	}
}

func (n *network) clock(t time.Time) string { return fmt.Sprintf("%.1fs", t.Sub(n.began).Seconds()) }

// set changes a condition, and makes the network follow.
func (n *network) set(c *condition, holds bool) {
	if c.holds == holds {
		return
	}
	n.log.Info("CHANGE", "condition", c.name, "holds", holds)
	c.holds, c.since = holds, time.Now()
	n.changes = append(n.changes, fmt.Sprintf("at %s: %s: %v", n.clock(c.since), c.name, holds))
	isHarmless := slices.Contains(n.traffic, c) || slices.Contains(n.roaming, c) || slices.Contains(n.tunings, c)
	if !isHarmless {
		n.undisturbed.since = c.since
	}
	c.apply()
}

// isRunning reports whether a condition is that a gateway runs.
func (n *network) isRunning(c *condition) bool {
	return slices.ContainsFunc(n.nodes, func(node *node) bool { return node.running == c })
}

// state returns all that makes the network what it is now.
func (n *network) state() (holds []bool) {
	for _, c := range n.conditions {
		holds = append(holds, c.holds)
	}
	return holds
}

// start puts a new network into a state, and starts all that runs in it.
func (n *network) start(state []bool) {
	for i, c := range n.conditions {
		c.holds = state[i]
	}
	ctx, cancel := context.WithCancel(context.Background())
	n.cancel = cancel

	n.startForeignPE()
	for _, v := range n.vpns {
		n.watchRoutes(ctx, v)
	}
	for _, c := range n.conditions {
		if !n.isRunning(c) {
			c.apply()
		}
	}
	phases := n.phases
	for c := range n.customers {
		for _, r := range c.chain {
			phase := phases.next(time.Second)
			n.tasks.Go(func() { r.run(ctx, phase) })
		}
		for _, a := range c.attachments {
			phase := phases.next(time.Second) / 2
			for _, l := range a.lans {
				n.tasks.Go(func() { l.run(ctx, phase) })
				n.tasks.Go(func() { l.keepProbing(ctx, phase) })
			}
			n.tasks.Go(func() { a.sendPackets(ctx, phase) })
		}
	}
	for _, v := range n.vrfs {
		n.tasks.Go(func() { v.sendPackets(ctx) })
	}
	for _, node := range n.nodes {
		node.followRunning()
	}
}

func (n *network) stop() {
	for _, node := range n.nodes {
		node.stop()
	}
	n.foreign.bgp.Stop(true)
	n.cancel()
	n.tasks.Wait()
}

func (n *network) customers(yield func(*customer) bool) {
	for _, v := range n.vpns {
		for _, c := range v.customers {
			if !yield(c) {
				return
			}
		}
	}
}

func (n *network) attachments(yield func(*attachment) bool) {
	for c := range n.customers {
		for _, a := range c.attachments {
			if !yield(a) {
				return
			}
		}
	}
}
