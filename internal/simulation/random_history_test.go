package simulation

import (
	"slices"
	"time"
)

const (
	storm         = 25 * time.Minute
	longestOutage = 500 * time.Second
)

// A randomHistory chooses the events of a seed.
type randomHistory struct {
	dice
	*history
}

func (d dice) history(n *network) *history {
	h := randomHistory{d, &history{network: n}}
	h.addEvents(storm, []kindOfEvent{
		{6, h.addTuning}, {3, h.addOddity}, {8, h.addChurn}, {3, h.addFlap}, {3, h.inspect},
		{8, h.addFailure}, {3, h.addRestart}, {2, h.addRestartOfRP}, {1, h.addOutage}, {4, h.addMove}, {2, h.addPanic},
		{1, h.addRefusal}, {1, h.addUnseenFailure},
	})
	return h.history
}

type kindOfEvent struct {
	most int
	add  func(at time.Duration)
}

func (h randomHistory) addEvents(within time.Duration, kinds []kindOfEvent) {
	for _, kind := range kinds {
		for range h.IntN(kind.most + 1) {
			kind.add(recovery + h.upTo(within))
		}
	}
}

func (h randomHistory) addToggle(at time.Duration, c *condition) {
	h.add(at, func() { h.set(c, !c.holds) })
}

// addFailure cuts a wire, slows a reader down, or reloads a setting that keeps something out. Most of them end.
func (h randomHistory) addFailure(at time.Duration) {
	c := pick(h.dice, h.faults)
	h.add(at, func() { h.set(c, false) })
	if !h.oneIn(6) || c.isBrief {
		h.add(at+h.upTo(either(h.oneIn(2), time.Minute, longestOutage)), func() { h.set(c, true) })
	}
}

func (h randomHistory) addTuning(at time.Duration) { h.addToggle(at, pick(h.dice, h.tunings)) }
func (h randomHistory) addOddity(at time.Duration) { h.addToggle(at, pick(h.dice, h.oddities)) }
func (h randomHistory) addChurn(at time.Duration)  { h.addToggle(at, pick(h.dice, h.traffic)) }

// addFlap takes a source or receiver away for less than prune_delay, or the reverse.
func (h randomHistory) addFlap(at time.Duration) {
	c := pick(h.dice, h.traffic)
	h.addToggle(at, c)
	h.addToggle(at+time.Second+h.upTo(time.Second), c)
}

// addOutage stops a gateway, with or without notice, for longer than its peers may wait.
func (h randomHistory) addOutage(at time.Duration) {
	node := pick(h.dice, h.nodes)
	h.stopForLong(at, node.name, pick(h.dice, []farewell{saysGoodbye, dies}))
	if !h.oneIn(4) {
		h.regain(at+h.upTo(longestOutage), node.running.name)
	}
}

func (h randomHistory) addRestart(at time.Duration) {
	node := pick(h.dice, h.nodes)
	late := pick(h.dice, []lateSessions{noneLate, bgpLate, msdpLate})
	if late == msdpLate && node.isImpatient {
		late = bgpLate // its end_of_rib_delay says not to wait that long
	}
	longest := either(late == bgpLate, 10*time.Second, longestRestart-time.Second)
	h.restart(at, node.name, time.Second+h.upTo(longest), late)
}

// addRestartOfRP is so short that the Registers are the last thing to come back.
func (h randomHistory) addRestartOfRP(at time.Duration) {
	var rps []*node
	for c := range h.customers {
		for _, a := range c.attachments {
			if c.registersInAnyFamily() {
				rps = append(rps, a.node)
			}
		}
	}
	if len(rps) > 0 {
		h.restart(at, pick(h.dice, rps).name, time.Second+h.upTo(10*time.Second), noneLate)
	}
}

func (h randomHistory) addPanic(at time.Duration) { h.panicIn(at, pick(h.dice, h.nodes).name) }

func (h randomHistory) addMove(at time.Duration) {
	h.move(at, pick(h.dice, h.vpns).name, h.upTo(either(h.oneIn(2), 2*seamless, 8*seamless))-seamless)
}

// pickUpstream returns a gateway at which other sites join by choice.
func (h randomHistory) pickUpstream() *attachment {
	attachments := pick(h.dice, slices.Collect(h.customers)).attachments
	return attachments[len(attachments)-1]
}

// addRefusal also has the receivers of the VPN come anew, since a kernel that is asked nothing refuses nothing.
func (h randomHistory) addRefusal(at time.Duration) {
	a, lasts := h.pickUpstream(), 3*quick+h.upTo(time.Minute)
	for _, c := range a.customer.vpn.customers {
		for _, r := range c.receivers {
			h.lose(at, r.joined.name)
			h.regain(at+3*quick, r.joined.name)
		}
	}
	h.lose(at+2*quick, a.kernelTakesFlows.name)
	h.regain(at+2*quick+lasts, a.kernelTakesFlows.name)
}

// addUnseenFailure takes a gateway's tunnel or next hop away while BGP stays up.
func (h randomHistory) addUnseenFailure(at time.Duration) {
	a := h.pickUpstream()
	c := either(h.oneIn(3), a.node.isRouted, a.tunnelDelivers)
	h.lose(at, c.name)
	h.regain(at+h.upTo(longestOutage), c.name)
}
