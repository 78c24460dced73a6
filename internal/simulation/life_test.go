package simulation

import (
	"slices"
	"testing/synctest"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/bgp/rib"
	"sagw/internal/gateway"
	"sagw/meshgroup"
)

// silence is over two periods of the slowest loop that the timers can make, which takes 420 s. It is also longer than
// the echo rule remembers a source.
const silence = 900 * time.Second

// A stage is a state that a network was left in for long, and what its gateways then held.
type stage struct {
	state    []bool
	portrait portrait
}

// live runs a network through its history, lets it rest, and winds it down.
func (h *history) live() {
	n := h.network
	n.narrateSites()
	n.start(n.state())
	h.play()

	var busy, idle stage
	if n.firstFailure() == "" {
		n.pass(0)
		n.repairSplitSites()
		busy = n.rest()
		n.withdrawAll()
		idle = n.rest()
		n.checkNothingIsLeft()
	}
	n.stop()

	if n.firstFailure() == "" && !slices.ContainsFunc(slices.Collect(n.customers), (*customer).contestsSources) {
		n.compareWithFresh(busy, func(fresh *network) {
			time.Sleep(n.vanishTime()) // gateways that start together may believe an echo at first
			fresh.checkSilence()
		})
	}
	if n.firstFailure() == "" {
		n.compareWithFresh(idle, func(*network) { time.Sleep(recovery) })
	}
}

// liveAsExtranet runs a network through its history, and on until whatever that has left behind must have gone.
func (h *history) liveAsExtranet() {
	h.start(h.state())
	h.play()
	if h.firstFailure() == "" {
		h.pass(restartShadow)
	}
	if h.firstFailure() != "" {
		h.locked(func() { h.failures[0] += "\n" + h.describeExtranet() })
	}
	h.stop()
}

// rest waits until even the memory of what has gone must have gone.
func (n *network) rest() stage {
	time.Sleep(routeAfterlife + n.vanishTime())
	n.checkSilence()
	n.pass(0)
	n.checkClaims()
	return stage{n.state(), n.portrait()}
}

// checkSilence checks that a network which has settled, and in which nothing changes, sends no UPDATE.
func (n *network) checkSilence() {
	synctest.Wait()
	before := n.updatesSent()
	time.Sleep(silence)
	synctest.Wait()
	for sender, count := range n.updatesSent() {
		if count != before[sender] {
			n.fail("noise: %s sent %d UPDATEs in %v without a change", sender, count-before[sender], silence)
		}
		if count > 0 {
			n.kept["a quiet network is silent"]++
		}
	}
}

func (n *network) updatesSent() map[string]uint64 {
	sent := map[string]uint64{}
	for _, node := range n.nodes {
		if node.bgp == nil {
			continue
		}
		for _, peer := range node.bgp.Peers() {
			sent[node.name] += peer.Sent["update"]
		}
	}
	return sent
}

// compareWithFresh starts the same network anew in the state of a stage.
func (n *network) compareWithFresh(old stage, settle func(fresh *network)) {
	fresh := newNetwork(n.layout, n.log)
	fresh.start(old.state)
	defer fresh.stop()
	settle(fresh)
	synctest.Wait()
	if fresh.firstFailure() != "" {
		n.fail("in a fresh network, %s", fresh.firstFailure())
	}

	p := fresh.portrait()
	if !slices.Equal(p, old.portrait) {
		n.fail("history shows: only after it:\n  %s\nonly when fresh:\n  %s", old.portrait.without(p), p.without(old.portrait))
	}
	n.kept["equal to a fresh gateway"]++
}

// contestsSources is true at one end of a back door, if a gateway there must take the other end's SAs for a move, or its own
// site's for an echo. Then both ends announce the source, and the one that came second has the mark.
func (c *customer) contestsSources() bool {
	return c.partner != nil && (len(c.attachments) > 1 || c.hasSiteOfOrigin || c.attachments[0].rewrites)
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
	n.pass(meshgroup.DefaultEchoHoldTime + quick) // for which the gateways remember the addresses that they have just withdrawn
	for _, node := range n.nodes {
		if node.gateway == nil {
			continue
		}
		sizes := node.bgp.Sizes()
		sizes.Memberships = rib.MembershipSizes{} // the VPNs still import; the comparison with a fresh gateway counts these
		if sizes != (bgp.Sizes{}) {
			n.fail("leftover: the BGP table of %s holds %+v", node.name, sizes)
		}
		for _, v := range node.gateway.VPNs() {
			v.Inspect(func(gateway.View) {
				deadline, hasTimer := stateOf(v).Deadline()
				if hasTimer {
					n.fail("leftover: %s/%s has a timer for %s", node.name, v.Name(), n.clock(deadline))
				}
			})
		}
		n.kept["nothing left"]++
	}
}
