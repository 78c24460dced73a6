package simulation

import (
	"testing"
	"time"

	"sagw/internal/tunnel"
)

func dualHomedSource(kind tunnel.Kind) layout {
	return layout{sites: []siteLayout{{isDualHomed: true}, {}}, blue: vpnLayout{tunnel: kind}}
}

func TestTunnelDropsEverythingWhileBGPStaysUp(t *testing.T) {
	for _, kind := range tunnelKinds {
		t.Run(kind.String(), scenario{
			layout: dualHomedSource(kind),
			events: func(h *history) {
				h.lose(200*time.Second, "gw1b/blue has a tunnel that delivers")
				h.regain(300*time.Second, "gw1b/blue has a tunnel that delivers")
			},
			checks: []string{
				"join after the loss of probes", "flow after the loss of probes", "probes shown as down",
				"PE shown as avoided for tunnel_down", "flow back at the usual gateway",
			},
		}.run)
	}
}

func TestOnlyTunnelFromASiteDropsEverything(t *testing.T) {
	scenario{
		layout: layout{sites: []siteLayout{{}, {}}},
		events: func(h *history) { h.lose(200*time.Second, "gw1a/blue has a tunnel that delivers") },
		checks: []string{"flow shown as tunnel_down", "probes shown as down"},
	}.run(t)
}

func TestNextHopOfOneGatewayHasNoRoute(t *testing.T) {
	l := dualHomedSource(tunnel.VXLAN)
	l.isDualStack, l.probing = true, noProbes
	scenario{
		layout: l,
		events: func(h *history) {
			h.lose(200*time.Second, "gw1b is routed in the core")
			h.regain(300*time.Second, "gw1b is routed in the core")
		},
		checks: append(forBothIPv6Modes("join after the loss of a next hop", "flow after the loss of a next hop"),
			"flow after the loss of a next hop", "PE shown as avoided for no_route", "flow back at the usual gateway"),
	}.run(t)
}

// refuseNewFlows has a kernel refuse from 200 s to 260 s, in which the receivers at site 2 come.
func refuseNewFlows(attachment string) func(*history) {
	return func(h *history) {
		for _, r := range h.vpns[0].customers[1].receivers {
			h.lose(0, r.joined.name)
			h.regain(210*time.Second, r.joined.name)
		}
		h.lose(200*time.Second, attachment+" has a kernel that takes flows")
		h.inspect(211 * time.Second)
		h.regain(260*time.Second, attachment+" has a kernel that takes flows")
	}
}

func TestRefusedFlowIsOfferedAgain(t *testing.T) {
	for _, attachment := range []string{"gw1a/blue", "gw2a/blue"} {
		t.Run(attachment, scenario{
			layout: layout{sites: []siteLayout{{}, {}}},
			events: refuseNewFlows(attachment),
			checks: []string{"claim of a refusal", "refusal after the kernel's recovery", "flow into the core", "flow to a host"},
		}.run)
	}
}

func TestTunnelIsOpenedOnceTheKernelTakesIt(t *testing.T) {
	const takesSetup = "gw1a/blue has a kernel that takes its setup"
	scenario{
		layout:        layout{sites: []siteLayout{{}, {}}},
		startsWithout: []string{takesSetup},
		events:        func(h *history) { h.regain(200*time.Second, takesSetup) },
		checks:        []string{"claim of a refused setup", "flow into the core"},
	}.run(t)
}

func TestRefusedFlowMovesToThePartner(t *testing.T) {
	l := dualHomedSource(tunnel.VXLAN)
	l.isDualStack = true
	scenario{
		layout: l,
		events: refuseNewFlows("gw1b/blue"),
		checks: append(forBothIPv6Modes("join after a refusal", "flow after a refusal"),
			"claim of a refusal", "flow after a refusal", "flow back at the usual gateway"),
	}.run(t)
}

// The first probe of gw1a may come before that of gw1b, and must not draw the joins that the kernel still serves.
func TestReceiverAwaitsBothGatewaysProbesAfterARestart(t *testing.T) {
	scenario{
		layout: dualHomedSource(tunnel.VXLAN),
		events: func(h *history) {
			const pause = restartShadow + time.Minute
			for at := pause; at < 12*pause; at += 2 * pause { // the order of the probes is a matter of chance
				h.restart(at, "gw2a", 5*time.Second, noneLate)
				h.panicIn(at+pause, "gw2a")
			}
		},
		checks: []string{"flow into the core across a restart"},
	}.run(t)
}

// gw2a has joined nothing at gw1a, so no flow reminds it of that member when its own label may be used again.
func TestProbesAreExpectedAgainAfterAnImportHasReturned(t *testing.T) {
	scenario{
		layout: dualHomedSource(tunnel.MPLSUDP),
		events: func(h *history) {
			h.lose(200*time.Second, "blue imports at site 2")
			h.regain(210*time.Second, "blue imports at site 2")
			for _, r := range h.vpns[0].customers[1].receivers {
				h.lose(300*time.Second, r.joined.name)
			}
		},
		checks: []string{"probes shown as up"},
	}.run(t)
}

func TestGatewayWithoutItsNamespaceExpectsNoProbes(t *testing.T) {
	scenario{
		layout: dualHomedSource(tunnel.VXLAN),
		events: func(h *history) { h.lose(200*time.Second, "gw2a/blue has its namespace") },
		checks: []string{"equal to a fresh gateway"},
	}.run(t)
}
