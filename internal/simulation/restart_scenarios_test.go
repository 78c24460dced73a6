package simulation

import (
	"testing"
	"time"

	"sagw/internal/gateway"
	"sagw/internal/vpn/rp/rpmap"
)

func TestEndOfRIBWaitsForALateMSDPPeer(t *testing.T) {
	scenario{
		layout: layout{sites: []siteLayout{{}, {}}},
		events: func(h *history) { h.restart(200*time.Second, "gw1a", 5*time.Second, msdpLate) },
		checks: []string{"route at another PE across a restart"},
	}.run(t)
}

func TestEndOfRIBWaitsForRegisters(t *testing.T) {
	scenario{
		layout: layout{sites: []siteLayout{{blue: customerLayout{registers: true}}, {}}},
		events: func(h *history) { h.restart(200*time.Second, "gw1a", 2*time.Second, noneLate) },
		checks: []string{"route at another PE across a restart"},
	}.run(t)
}

// The route under the new RD arrives together with the End-of-RIB that purges the old one. Whether the importer sees
// both in one batch depends on the order of goroutines, hence the rounds.
func TestRDChangesWhileAReflectorRestarts(t *testing.T) {
	atRR2 := siteLayout{nodes: [2]nodeLayout{{reflector: 1}}, blue: customerLayout{moreFlows: 2}}
	scenario{
		layout: layout{core: twoLevels, sites: []siteLayout{atRR2, atRR2}},
		events: func(h *history) {
			for round := range 10 {
				at := time.Duration(round+1) * 2 * restartShadow
				h.restart(at, "rr1", 5*time.Second, bgpLate)
				changeRD := either(round%2 == 0, h.lose, h.regain)
				changeRD(at+50*time.Second, "gw2a/blue has its usual RD")
			}
		},
		checks: []string{"route at another PE across a restart"},
	}.run(t)
}

func TestBothEndsOfAFlowRestartTogether(t *testing.T) {
	scenario{
		layout: layout{sites: []siteLayout{{}, {}}},
		events: func(h *history) {
			h.restart(200*time.Second, "gw1a", 30*time.Second, noneLate)
			h.restart(210*time.Second, "gw2a", 5*time.Second, noneLate)
		},
		checks: []string{"flow into the core across a restart", "flow out of the core across a restart"},
	}.run(t)
}

func TestDualHomedSiteWithALearnedRPRestartsBeforeBGPIsBack(t *testing.T) {
	learns := customerLayout{learnsRP: rpmap.FromBSR}
	scenario{
		layout: layout{
			blue:  vpnLayout{sharesRP: true},
			sites: []siteLayout{{isDualHomed: true, blue: learns}, {blue: learns}},
		},
		events: func(h *history) { h.restart(200*time.Second, "gw1b", 5*time.Second, bgpLate) },
		checks: []string{"SA with the RP from bsr", "source at a C-RP across a restart"},
	}.run(t)
}

// The restarted gateway never hears of the source, so it cannot bridge the silence.
func TestSourceMovesBeforeItsRestartedRPHasHeardOfIt(t *testing.T) {
	scenario{
		layout: layout{sites: []siteLayout{{blue: customerLayout{registers: true}}, {}, {}}},
		events: func(h *history) {
			h.restart(200*time.Second, "gw1a", 5*time.Second, noneLate)
			h.move(280*time.Second, "blue", 70*time.Second)
		},
		checks: []string{"moved source at a gateway"},
	}.run(t)
}

// The restarting gateway cannot answer the S-PMSI route with the new RD, but the third site does.
func TestRDOfASelectiveFlowChangesWhileALeafRestarts(t *testing.T) {
	scenario{
		layout:        layout{sites: []siteLayout{{}, {}, {}}},
		startsWithout: []string{"gw1a/blue has no selective tunnels"},
		events: func(h *history) {
			h.restart(200*time.Second, "gw2a", time.Minute, noneLate)
			h.lose(210*time.Second, "gw1a/blue has its usual RD")
		},
		checks: []string{"copy for a leaf across a restart"},
	}.run(t)
}

// The source has moved to the receiver's site. Its restarted gateway has only the old site's route, which goes before MSDP is back.
func TestJoinOutlastsARestartWhileTheOldSitesRouteGoes(t *testing.T) {
	scenario{
		layout: layout{sites: []siteLayout{{}, {}}},
		events: func(h *history) {
			h.move(300*time.Second, "blue", time.Second)
			h.restart(360*time.Second, "gw2a", 5*time.Second, msdpLate)
			h.inspect(500 * time.Second)
		},
		checks: []string{"join at the source's CE across a restart"},
	}.run(t)
}

// The router repeats its Join at once, whereas the host takes 9 s to answer the first query.
func TestRouterPrunesBeforeTheHostsOfARestartedGatewayHaveAnswered(t *testing.T) {
	for name, without := range map[string][]string{"inclusive": nil, "selective": {"gw1a/blue has no selective tunnels"}} {
		t.Run(name, scenario{
			layout:        layout{sites: []siteLayout{{}, {}}},
			startsWithout: without,
			events: func(h *history) {
				h.restart(200*time.Second, "gw2a", 5*time.Second, noneLate)
				h.lose(209*time.Second, "blue wants 239.0.0.1 at site 2")
			},
			checks: []string{"flow into the core across a restart", "copy for a leaf across a restart"},
		}.run)
	}
}

func TestSecondRestartWhileMSDPIsLateAfterTheFirst(t *testing.T) {
	scenario{
		layout: layout{sites: []siteLayout{{}, {}}},
		events: func(h *history) {
			h.restart(200*time.Second, "gw1a", 5*time.Second, msdpLate)
			h.restart(206*time.Second, "gw1a", time.Second, noneLate)
		},
		checks: []string{"route at another PE"},
	}.run(t)
}

func TestPanicsAtBothEndsOfAFlowLeaveNoGap(t *testing.T) {
	scenario{
		layout:        layout{sites: []siteLayout{{}, {}}},
		startsWithout: []string{"gw1a/blue has no selective tunnels"},
		events: func(h *history) {
			h.panicIn(restartShadow+time.Minute, "gw1a")
			h.panicIn(restartShadow+2*time.Minute, "gw2a")
			h.add(restartShadow+3*time.Minute, func() {
				for _, name := range []string{"gw1a", "gw2a"} {
					h.nodeNamed(name).gateway.VPN("blue").Inspect(func(v gateway.View) {
						if v.Restarts != 1 {
							h.fail("%s/blue has restarted %d times", name, v.Restarts)
						}
					})
				}
			})
		},
		checks: []string{
			"route at another PE across a restart", "flow into the core across a restart", "flow out of the core across a restart",
			"copy for a leaf across a restart",
		},
	}.run(t)
}
