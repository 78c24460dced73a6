package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	// longestRestart leaves the time to connect again within restart_time.
	longestRestart = restartTime - 30*time.Second
	// restartShadow is how long after a gateway stops its restart may still be under way.
	restartShadow = restartTime + endOfRIBDelay + recovery
	// msdpDelay is longer than a gateway waits for Registers, and leaves the time to connect within end_of_rib_delay.
	msdpDelay = 100 * time.Second
)

// An event is one step of a history.
type event struct {
	at time.Duration
	do func()
}

// A history is what happens to a network.
type history struct {
	*network
	events []event
}

func (h *history) add(at time.Duration, do func()) { h.events = append(h.events, event{at, do}) }

// named finds one of some things. If none has the name, it says which there are.
func named[T any](all []T, name string, nameOf func(T) string) T {
	var names []string
	for _, one := range all {
		if nameOf(one) == name {
			return one
		}
		names = append(names, nameOf(one))
	}
	panic(fmt.Sprintf("the network has no %q, only:\n%s", name, strings.Join(names, "\n")))
}

func (n *network) conditionNamed(name string) *condition {
	return named(n.conditions, name, func(c *condition) string { return c.name })
}

func (n *network) nodeNamed(name string) *node {
	return named(n.nodes, name, func(node *node) string { return node.name })
}

// lose ends a condition, such as "gw1a/blue has carrier".
func (h *history) lose(at time.Duration, name string) {
	c := h.conditionNamed(name)
	h.add(at, func() { h.set(c, false) })
}

// regain makes a condition hold again.
func (h *history) regain(at time.Duration, name string) {
	c := h.conditionNamed(name)
	h.add(at, func() { h.set(c, true) })
}

// inspect checks the promises, and what the gateways show.
func (h *history) inspect(at time.Duration) { h.add(at, h.checkClaims) }

// A farewell is how a gateway stops.
type farewell int

const (
	saysGoodbye farewell = iota // it withdraws its routes
	dies                        // with its machine, so its peers keep its routes in vain
	returnsInTime
)

// stopForLong stops a gateway until the history regains its condition, such as "gw1a runs".
func (h *history) stopForLong(at time.Duration, name string, how farewell) {
	node := h.nodeNamed(name)
	h.add(at, func() { h.stopNode(node, how) })
}

// lateSessions are those that come back long after a restarted gateway does.
type lateSessions int

const (
	noneLate lateSessions = iota
	bgpLate               // until longestRestart after the stop
	msdpLate              // until msdpDelay after the start
)

// restart stops a gateway without notice, and brings it back within longestRestart.
func (h *history) restart(at time.Duration, name string, away time.Duration, late lateSessions) {
	node := h.nodeNamed(name)
	var ports []*port
	var delay time.Duration
	switch late {
	case noneLate:
	case bgpLate:
		ports, delay = node.corePorts, longestRestart-away
	case msdpLate:
		ports, delay = node.msdpPorts(), msdpDelay
	}

	isOurs := false // and not a stop that was under way
	var stoppedAt time.Time
	h.add(at, func() {
		isOurs = node.running.holds
		h.stopNode(node, returnsInTime)
		stoppedAt = node.lastStop
	})
	// The peers see the connections close before the wires are held. Else their hold timers would end graceful restart.
	h.add(at+away, func() {
		isOurs = isOurs && !node.running.holds
		if isOurs {
			node.holdWires(ports)
			h.set(node.running, true)
			node.running.since = time.Now().Add(delay)
		}
	})
	h.add(at+away+delay, func() {
		if isOurs && node.lastStop.Equal(stoppedAt) {
			node.holdWires(nil)
		}
	})
}

// panicIn has every VPN of a gateway fail that forwards. No other site may notice more than of a graceful restart.
func (h *history) panicIn(at time.Duration, name string) {
	node := h.nodeNamed(name)
	h.add(at, func() {
		if !node.running.holds || time.Since(node.lastStop) <= restartShadow {
			return
		}
		h.log.Info("PANIC", "node", name)
		node.running.excuse = &gracefulRestart{began: time.Now(), runningSince: node.running.since}
		node.lastStop, node.running.since, h.undisturbed.since = time.Now(), time.Now(), time.Now()
		for _, a := range node.attachments {
			if a.plane.isOpen {
				a.sources.clear()
				a.plane.hasBug.Store(true)
				a.followHost()
			}
		}
	})
}

func (h *history) stopNode(node *node, how farewell) {
	if !node.running.holds {
		return
	}
	// Peers delete the routes that are still stale from the restart before (RFC 4724 section 4.2).
	isFirst := time.Since(node.lastStop) > restartShadow
	node.running.excuse = nil
	if how == returnsInTime && isFirst {
		node.running.excuse = &gracefulRestart{began: time.Now(), runningSince: node.running.since}
	}
	// A restarting speaker does not wait for a peer that restarts too, and for any other only so long (section 4.1). So of
	// two peers that restart together, one may give up the routes that the other has yet to repeat.
	for _, peer := range h.nodes {
		if portTo(node.corePorts, peer.address) != nil && time.Since(peer.lastStop) <= restartShadow {
			node.running.excuse, peer.running.excuse = nil, nil
		}
	}
	node.lastStop = time.Now()
	node.saysGoodbye = how == saysGoodbye
	for _, a := range node.attachments {
		for _, l := range a.lans {
			h.locked(l.probe) // the worst moment, since the next Registers are then furthest off
		}
	}
	h.set(node.running, false)
	node.holdWires(nil) // the next start has its own late sessions, or none
}

// play lets the history happen. Each promise is checked before every change that could release the gateways from it.
func (h *history) play() {
	slices.SortStableFunc(h.events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	var last time.Duration
	for _, e := range h.events {
		h.pass(e.at - last) // an inspection takes time, which must not bring a stop and the start after it together
		last = e.at
		if h.firstFailure() != "" {
			return
		}
		e.do()
	}
}
