package judge

import (
	"fmt"
	"syscall"
	"time"
)

// A fault befalls one gateway or one flow, and is then mended.
type fault struct {
	kind          faultKind
	site, gateway int
	flow          int
}

type faultKind string

const (
	linkFails       faultKind = "its link fails"
	tunnelFailsOut  faultKind = "the core drops what its tunnel sends"
	tunnelFailsIn   faultKind = "the core drops what its tunnel should receive"
	tunnelFailsBoth faultKind = "the core drops its tunnel both ways"
	endpointGoes    faultKind = "its tunnel's address is deleted"
	filterComesOn   faultKind = "all.rp_filter is turned on"
	upgrades        faultKind = "it is upgraded"
	crashes         faultKind = "it is killed"
	stops           faultKind = "it is stopped"
	losesPower      faultKind = "it loses power"
	gainsAddresses  faultKind = "it gets more link-local addresses"
	sourcePauses    faultKind = "a source pauses"
	receiversLeave  faultKind = "a flow's receivers leave"
)

var faultKinds = []faultKind{
	linkFails, tunnelFailsOut, tunnelFailsIn, tunnelFailsBoth, endpointGoes, filterComesOn, upgrades, crashes, stops, losesPower,
	gainsAddresses, sourcePauses, receiversLeave,
}

func (f fault) canHappenIn(tr *trial) bool {
	site := &tr.sites[f.site]
	switch f.kind {
	case linkFails, losesPower:
		return !site.link.isPointToPoint()
	case endpointGoes, filterComesOn, gainsAddresses:
		return site.gateways[f.gateway].defect == sound
	default:
		return true
	}
}

// An event is one change, with the stated times for which it may show.
type event struct {
	what   string
	happen func()
	// loses and doubles are for a receiver that is entitled both before and after it.
	loses, doubles time.Duration
	// brings is how long a receiver that it makes entitled may have to wait.
	brings time.Duration
	// watch is how long it may take to have an effect.
	watch time.Duration
}

// The parts of the stated times. Each is generous, since a guest shares one emulated processor among several networks.
const (
	// moment is for a change that every gateway hears of at once.
	moment = 2 * time.Second
	// relearning is for a gateway to get a router's next Hello or Register.
	relearning = triggeredHello + registerPeriod
	// assertTime is for the kernel's second report of a packet on the wrong interface, and for the answer to it.
	assertTime = 5 * time.Second
	// startTime is for BGP to connect, and to give up waiting for the End-of-RIB of peers that have just started too.
	startTime = 25 * time.Second
	// unnoticed is for the gateway to look at its host again.
	unnoticed = 3 * time.Second
)

func (n *network) detectionTime() time.Duration { return 3 * n.timers().probeInterval }

// hostsTime is for the hosts to answer a query.
func (n *network) hostsTime() time.Duration { return n.timers().responseTime + time.Second }

// failure is an event that the gateways notice after some time.
func failure(what string, notice time.Duration, happen func()) event {
	return event{what: what, happen: happen, loses: notice + relearning + moment, doubles: moment, watch: notice, brings: notice + relearning + moment}
}

// repair is an event after which a gateway takes its roles back, within some time.
func repair(what string, within time.Duration, happen func()) event {
	return event{what: what, happen: happen, loses: moment, doubles: moment, watch: within, brings: within + relearning + moment}
}

func (n *network) eventsOf(f fault) []event {
	if f.kind == sourcePauses || f.kind == receiversLeave {
		return n.eventsOfFlow(f.kind, n.streams[f.flow])
	}
	g := n.gateways[f.site][f.gateway]
	what, mended := fmt.Sprintf("%v: %s", g, f.kind), fmt.Sprintf("%v: that is mended", g)
	comeBack := func(start func()) event {
		e := repair(fmt.Sprintf("%v: it is back", g), n.hostsTime()+moment, start)
		e.brings += startTime
		return e
	}

	switch f.kind {
	case linkFails:
		return []event{failure(what, 0, func() { g.setPlugged(false) }), repair(mended, n.hostsTime(), func() { g.setPlugged(true) })}
	case tunnelFailsOut, tunnelFailsIn, tunnelFailsBoth:
		return []event{
			failure(what, n.detectionTime(), func() { g.filterTunnel(f.kind != tunnelFailsIn, f.kind != tunnelFailsOut) }),
			repair(mended, n.timers().probeInterval, func() { g.filterTunnel(false, false) }),
		}
	case endpointGoes:
		set := func(verb string, isLost bool) {
			g.machine.IP(n.t, "address %s %v dev core", verb, g.endpoint())
			g.change(func(c *condition) { c.hasLostEndpoint = isLost })
		}
		return []event{failure(what, unnoticed, func() { set("delete", true) }), repair(mended, unnoticed, func() { set("add", false) })}
	case filterComesOn:
		set := func(value string) {
			g.site.Sysctl(n.t, "ipv4/conf/all/rp_filter", value)
			g.change(func(c *condition) { c.filtersAll = value != "0" })
		}
		return []event{failure(what, 0, func() { set("1") }), repair(mended, unnoticed, func() { set("0") })}
	case upgrades:
		return []event{n.upgradeOf(g, what)}
	case crashes:
		crash := failure(what, n.detectionTime(), func() { g.stop(syscall.SIGKILL, crashed) })
		crash.doubles, crash.watch = assertTime, crash.watch+assertTime+moment
		back := comeBack(g.start)
		back.doubles = assertTime
		return []event{crash, back}
	case stops:
		return []event{failure(what, 0, func() { g.stop(syscall.SIGTERM, stopped) }), comeBack(g.start)}
	case losesPower:
		return []event{failure(what, n.detectionTime(), g.losePower), comeBack(g.boot)}
	default:
		return []event{{what: what, watch: moment, happen: func() {
			g.site.IP(n.t, "address replace 169.254.7.%d/16 dev lan scope link\naddress replace fe80::7:%[1]d/64 dev lan", g.number())
		}}}
	}
}

// upgradeOf loses nothing, unless the gateway's memberships of the provider's trees end with its process.
func (n *network) upgradeOf(g *gateway, what string) event {
	e := event{what: what, happen: g.upgrade, doubles: assertTime, watch: n.hostsTime() + relearning}
	if n.tunnel.kind == "pim_ssm" {
		e.loses = 4 * moment
	}
	return e
}

func (n *network) eventsOfFlow(kind faultKind, s *stream) []event {
	what := fmt.Sprintf("%s (%v)", kind, s.group)
	if kind == sourcePauses {
		return []event{
			{what: what, happen: func() { n.setSending(s, false) }},
			{what: "it sends again", happen: func() { n.setSending(s, true) }, doubles: moment, brings: moment},
		}
	}
	forAll := func(do func(*stream, place)) func() {
		return func() {
			for _, at := range s.receivers {
				do(s, at)
			}
		}
	}
	return []event{
		{what: what, happen: forAll(n.leave), watch: leaveTime + moment},
		{what: "they join again", happen: forAll(n.join), doubles: moment, brings: 2 * moment},
	}
}
