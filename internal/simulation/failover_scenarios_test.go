package simulation

import (
	"testing"
	"time"

	"sagw/internal/vpn/rp/rpmap"
)

// sitesApart has a dual-homed site whose gateways each have a reflector of their own, and a site at the third.
func sitesApart() []siteLayout {
	return []siteLayout{{isDualHomed: true, nodes: [2]nodeLayout{{reflector: 0}, {reflector: 1}}}, {nodes: [2]nodeLayout{{reflector: 2}}}}
}

// The withdrawal and the join spend 1.4 s on seven wires.
func TestFailoverAcrossTwoLevelsOfReflectors(t *testing.T) {
	scenario{
		layout: layout{core: twoLevels, sites: sitesApart(), delays: cycle{200 * time.Millisecond}},
		events: func(h *history) { h.lose(200*time.Second, "gw1b/blue has carrier") },
		checks: []string{"join after a failover", "flow after a failover"},
	}.run(t)
}

// While rr1 does not read the withdrawal, rr3 falls back to the copy of the route that rr1 gave it.
func TestFailoverWaitsForTheLongWayRoundARing(t *testing.T) {
	scenario{
		layout: layout{core: memberASes, sites: sitesApart()},
		events: func(h *history) {
			h.lose(200*time.Second, "rr1 reads from rr2")
			h.lose(201*time.Second, "gw1b/blue has carrier")
			h.regain(230*time.Second, "rr1 reads from rr2")
		},
		checks: []string{"join after a failover", "flow after a failover"},
	}.run(t)
}

// The reflector waits for a client that is restarting too, and the others keep the failed gateway's prefix until then.
func TestLinkFailsWhileTheReflectorIsAway(t *testing.T) {
	learns := customerLayout{learnsRP: rpmap.FromBSR}
	scenario{
		layout: layout{sites: []siteLayout{{isDualHomed: true}, {}, {blue: learns}}},
		events: func(h *history) {
			h.restart(400*time.Second, "rr1", time.Minute, noneLate)
			h.restart(440*time.Second, "gw3a", 15*time.Second, noneLate)
			h.lose(450*time.Second, "gw1b/blue has carrier")
		},
		checks: []string{"join after a failover"},
	}.run(t)
}

// The peers hold the prefix of the previous run, and End-of-RIB is late because of the learned RP.
func TestGatewayComesBackFromARestartUnableToCarryTraffic(t *testing.T) {
	for _, lost := range []string{"gw1b/blue has carrier", "gw1b/blue has a working tunnel", "gw1b/blue lists the interface"} {
		t.Run(lost, scenario{
			layout: layout{sites: []siteLayout{{isDualHomed: true, blue: customerLayout{learnsRP: rpmap.FromBSR}}, {}}},
			events: func(h *history) {
				h.restart(200*time.Second, "gw1b", 20*time.Second, noneLate)
				h.lose(210*time.Second, lost)
			},
			checks: []string{"join after a failover", "flow after a failover"},
		}.run)
	}
}
