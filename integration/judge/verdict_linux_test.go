package judge

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

const (
	// calm is for how long all must be well before the next event.
	calm = 4 * time.Second
	// inFlight is how long a packet may be on its way.
	inFlight = 600 * time.Millisecond
	// leaveTime is how long a flow may stay on a LAN after its last receiver has left.
	leaveTime = overrideInterval + moment
	// admissionTime is how long the gateways may take to say that nothing arrives.
	admissionTime = 16 * time.Second
)

func (tr *trial) run(t *testing.T) {
	t.Log("\n", tr)
	n := &network{trial: tr, t: t}
	n.build()
	n.start()
	defer n.describeIfFailed()

	n.judge(event{what: "the sources start", doubles: moment, brings: relearning + moment, watch: n.memberLifetime(), happen: func() {
		for _, s := range n.streams {
			n.setSending(s, true)
		}
	}}, n.getsFirstPacket)
	for _, f := range tr.faults {
		for _, e := range n.eventsOf(f) {
			n.judge(e, func(*stream, place) bool { return false })
		}
	}
}

// describeIfFailed logs what all think, before any of them is stopped.
func (n *network) describeIfFailed() {
	for g := range n.allGateways {
		if n.t.Failed() && g.process == running {
			n.t.Logf("%v:\n%s%s", g, g.CLI("show", "vpns"), g.CLI("show", "joins"))
		}
	}
	for _, r := range n.routers {
		if n.t.Failed() && r != nil {
			n.t.Log(r.describe())
		}
	}
}

// memberLifetime is long enough for a membership that nobody refreshes to expire, where the timers allow that.
func (n *network) memberLifetime() time.Duration {
	if !n.isBrisk {
		return 0
	}
	return 2 * n.timers().queryInterval
}

// start returns once the gateways have had the time to learn of each other, and of the receivers.
func (n *network) start() {
	for index := range n.flows {
		n.streams = append(n.streams, n.openStream(index))
	}
	n.routers = make([]*router, len(n.sites))
	for at, node := range n.nodes {
		node.listen(n.t)
		if at.kind == behindRouter {
			n.routers[at.site] = n.startRouter(at.site)
			n.routers[at.site].listen()
		}
	}
	for _, s := range n.streams {
		for _, at := range s.receivers {
			n.join(s, at)
		}
		if n.stranger != nil {
			n.subscribe(s, n.stranger)
		}
	}
	if n.stranger != nil {
		n.stranger.listen(n.t)
	}

	for g := range n.allGateways {
		g.start()
	}
	n.startTicking()
	for g := range n.allGateways {
		lab.Eventually(n.t, fmt.Sprint(g, " has its BGP sessions"), func() bool {
			return !slices.ContainsFunc(g.Peers(""), func(p api.Peer) bool { return p.Protocol == api.BGP && p.IsDown() })
		})
	}
	const endOfRIBWait = 10 * time.Second // for peers that have just started too
	time.Sleep(max(n.hostsTime(), endOfRIBWait) + moment)
}

// A claim is what one node may expect of one flow after an event.
type claim struct {
	*stream
	at                     place
	node                   *node
	isEntitled, isListener bool
	mayHear                bool
	mayLose, mayStray      int // packets
}

func (n *network) claims() (claims []claim) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.streams {
		for _, at := range n.places() {
			claims = append(claims, claim{
				stream: s, at: at, node: n.nodes[at], isEntitled: n.isEntitled(s, at), isListener: s.members[at] != nil, mayHear: s.mayHear(at),
			})
		}
		if n.stranger != nil {
			claims = append(claims, claim{stream: s, at: place{len(n.sites) - 1, "other customer"}, node: n.stranger})
		}
	}
	return claims
}

func (n *network) places() (places []place) {
	for site := range n.sites {
		for _, kind := range []placeKind{onLAN, behindRouter, onAnnex} {
			if n.nodes[place{site, kind}] != nil {
				places = append(places, place{site, kind})
			}
		}
	}
	return places
}

func (c *claim) String() string { return fmt.Sprintf("(%v, %v) at %v", c.from, c.group, c.at) }

// now returns the number of the next packet, which is the same in all flows.
func (n *network) now() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.streams[0].ticks
}

// judge has an event happen, and watches the packets until all has been well for a while.
func (n *network) judge(e event, getsFirstPacket func(*stream, place) bool) {
	before := n.claims()
	began := n.now()
	e.happen()
	happened := n.now()
	claims := n.claims()

	for i := range claims {
		c := &claims[i]
		switch {
		case before[i].isEntitled && e.loses > 0:
			c.mayLose = packetsIn(e.loses) + happened - began
		case before[i].isEntitled:
		case c.isEntitled && getsFirstPacket(c.stream, c.at):
			c.mayLose = happened - began
		default:
			c.mayLose = packetsIn(e.brings) + happened - began
		}
		if before[i].mayHear {
			c.mayStray = packetsIn(leaveTime)
		}
	}

	for isOver := false; !isOver; {
		time.Sleep(time.Second)
		end := n.now() - packetsIn(inFlight)
		isOver = end-happened >= packetsIn(e.watch+calm)
		for i := range claims {
			n.checkPackets(&e, &claims[i], began, end)
			isOver = isOver && claims[i].isCalm(happened, end)
		}
		if n.t.Failed() {
			n.t.FailNow()
		}
	}
	n.logWorst(&e, claims, before, began)
	for i := range claims {
		n.checkReport(&e, &claims[i])
	}
	if n.t.Failed() {
		n.t.FailNow()
	}
}

func (n *network) checkPackets(e *event, c *claim, from, to int) {
	got := c.node.tally(c.index, from, to)
	if c.isEntitled && got.lost > c.mayLose && !n.t.Failed() {
		time.Sleep(moment) // in a busy guest, they may only be waiting to be counted
		got = c.node.tally(c.index, from, to)
	}
	switch {
	case !c.mayHear && got.arrived() > c.mayStray:
		n.t.Errorf("%s: %v: %d packets came, and nobody there wants them", e.what, c, got.arrived())
	case c.isEntitled && got.lost > c.mayLose:
		n.t.Errorf("%s: %v: %d of %d packets were lost, and %d may be", e.what, c, got.lost, got.sent, c.mayLose)
	case got.doubled > packetsIn(e.doubles):
		n.t.Errorf("%s: %v: %d of %d packets came twice, and %d may", e.what, c, got.doubled, got.sent, packetsIn(e.doubles))
	}
}

// isCalm is true once a node has had each packet once for a while, or has had none for so long that the gateways must know.
func (c *claim) isCalm(since, now int) bool {
	lately := c.node.tally(c.index, now-packetsIn(calm), now)
	isWhole := lately.lost+lately.doubled == 0
	switch {
	case !c.mayHear:
		return lately.arrived() == 0
	case c.isEntitled:
		return isWhole
	case !c.isListener:
		return true
	}
	hasWaited := now-since >= packetsIn(admissionTime)
	return isWhole || hasWaited && c.node.tally(c.index, now-packetsIn(admissionTime), now).arrived() == 0 || now-since > 3*packetsIn(admissionTime)
}

func (n *network) logWorst(e *event, claims, before []claim, began int) {
	var worst tally
	end := n.now() - packetsIn(inFlight)
	for i, c := range claims {
		got := c.node.tally(c.index, began, end)
		worst.doubled = max(worst.doubled, got.doubled)
		if c.isEntitled && before[i].isEntitled {
			worst.lost = max(worst.lost, got.lost)
		}
	}
	n.t.Logf("%s: at most %d lost and %d doubled in %d packets", e.what, worst.lost, worst.doubled, end-began)
}

// checkReport compares what the gateways of a receiver's site say with what the receiver gets.
func (n *network) checkReport(e *event, c *claim) {
	if !c.isListener {
		return
	}
	end := n.now() - packetsIn(inFlight)
	getsNothing := c.node.tally(c.index, end-packetsIn(admissionTime), end).arrived() == 0
	if !getsNothing && !c.isEntitled {
		return
	}
	report := n.reportOn(c)
	switch {
	case getsNothing && report.saysJoined:
		n.t.Errorf("%s: %v: nothing arrives, and a gateway there says joined", e.what, c)
	case getsNothing && report.allAnswer && !report.namesTrouble && !c.isAnySource:
		n.t.Errorf("%s: %v: nothing arrives, and no gateway there says why", e.what, c)
	case c.isEntitled && report.allAnswer && !report.saysJoined:
		n.t.Errorf("%s: %v: all arrives, and no gateway there says so", e.what, c)
	}
}

// A report is what the gateways of a site say of one flow for one LAN.
type report struct {
	saysJoined, namesTrouble, allAnswer bool
}

func (n *network) reportOn(c *claim) report {
	iface, gateways := "lan", n.gateways[c.at.site]
	if c.at.kind == onAnnex {
		iface, gateways = "annex", gateways[:1]
	}
	r := report{allAnswer: true}
	for _, g := range gateways {
		if g.process != running {
			r.allAnswer = false
			continue
		}
		vpn := g.VPN()
		r.namesTrouble = r.namesTrouble || len(vpn.Problems)+len(vpn.Warnings) > 0
		for _, join := range g.Joins(fmt.Sprintf("vpn=blue&source=%v&group=%v", c.from, c.group)) {
			isForReceiver := join.Source.IsValid() && slices.Contains(join.Receivers, iface)
			r.saysJoined = r.saysJoined || isForReceiver && join.State == "joined" && join.Reason.Name == ""
			r.namesTrouble = r.namesTrouble || join.Reason.Name != ""
		}
	}
	return r
}
