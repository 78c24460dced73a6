package simulation

import (
	"testing"
	"time"
)

func TestReloadAsksAgainForRefusedRoutes(t *testing.T) {
	scenario{
		layout:        layout{sites: []siteLayout{{blue: customerLayout{moreFlows: 1}}, {}}},
		startsWithout: []string{"gw2a/blue has the usual SSM range"},
		events:        func(h *history) { h.regain(200*time.Second, "gw2a/blue has the usual SSM range") },
		checks:        []string{"source in the SSM range", "source at a gateway"},
	}.run(t)
}

// The foreign PE joins a flow, and never answers its S-PMSI route.
func TestUnansweredFlowEndsAsOnAFreshGateway(t *testing.T) {
	scenario{
		layout:        layout{sites: []siteLayout{{}, {}}},
		startsWithout: []string{"blue has no foreign join"},
		events:        func(h *history) { h.lose(200*time.Second, "gw1a/blue has no selective tunnels") },
		checks:        []string{"equal to a fresh gateway"},
	}.run(t)
}

func TestCrowdedPrefixKeepsItsUpstreamPE(t *testing.T) {
	scenario{
		layout:        layout{blue: vpnLayout{mayBeCrowded: true}, sites: []siteLayout{{}, {}}},
		startsWithout: []string{"blue is uncrowded", "gw1a/blue forwards"},
		events:        func(h *history) { h.regain(200*time.Second, "gw1a/blue forwards") },
		checks:        []string{"flow into the core", "equal to a fresh gateway"},
	}.run(t)
}

func TestGatewayWithoutBGPEndsAsAFreshOne(t *testing.T) {
	scenario{
		layout: layout{sites: []siteLayout{{}, {}}},
		events: func(h *history) { h.stopForLong(200*time.Second, "rr1", dies) },
		checks: []string{"equal to a fresh gateway"},
	}.run(t)
}

func TestSelectiveFlowIsNotFloodedByAReload(t *testing.T) {
	hasNoReceiver := customerLayout{routed: receiverLayout{channelSite: 2}, hosts: receiverLayout{channelSite: 2}}
	scenario{
		layout:        layout{sites: []siteLayout{{}, {}, {blue: hasNoReceiver}}},
		startsWithout: []string{"gw1a/blue has no selective tunnels"},
		events: func(h *history) {
			h.lose(1200*time.Second, "gw1a/blue has its usual RD")
			h.lose(1300*time.Second, "gw1a/blue has its usual targets")
		},
		checks: []string{"copy for a site without receivers"},
	}.run(t)
}

// The prefixes of the gateway's other VPN must not pass for a restarting peer's, or it would stay the DR.
func TestExtranetGatewayWithoutBGPEndsAsAFreshOne(t *testing.T) {
	scenario{
		layout: layout{sites: []siteLayout{{}, {}}, redSites: 2, isExtranet: true},
		events: func(h *history) { h.lose(200*time.Second, "gw1a is wired to rr1") },
		checks: []string{"equal to a fresh gateway"},
	}.run(t)
}

// A gateway with a partner holds new joins back until it has BGP, but not those to its own other VPN.
func TestExtranetWithinAGatewayNeedsNoBGP(t *testing.T) {
	site := siteLayout{blue: customerLayout{hasSiteOfOrigin: true}}
	scenario{
		layout: layout{sites: []siteLayout{site, site}, redSites: 2, isExtranet: true},
		events: func(h *history) { h.lose(200*time.Second, "gw1a is wired to rr1") },
		checks: []string{"equal to a fresh gateway"},
	}.run(t)
}
