package simulation

import (
	"testing"
	"time"

	"sagw/internal/vpn/rp/rpmap"
)

// reflecting is a router that passes on whatever a gateway sends, and repeats its cache.
var reflecting = routerLayout{repeats: true, acceptsOwnRP: true}

// Each site's echo could renew another's mark, and marked routes come and go for ever.
func TestAnycastSitesThatReflectComeToRest(t *testing.T) {
	slow := reflecting
	slow.cacheTime = 300 * time.Second
	withOneRPFPeer := slow
	withOneRPFPeer.hasOneRPFPeer = true
	site := func(outer routerLayout, a, b attachmentLayout) siteLayout {
		c := customerLayout{hasSiteOfOrigin: true, inner: []routerLayout{reflecting}, outer: outer, gateways: [2]attachmentLayout{a, b}}
		return siteLayout{isDualHomed: true, blue: c}
	}
	scenario{
		layout: layout{blue: vpnLayout{sharesRP: true}, phases: cycle{24 * time.Second, 7 * time.Second, 41 * time.Second}, sites: []siteLayout{
			site(slow, attachmentLayout{}, attachmentLayout{allRoutes: true}),
			site(withOneRPFPeer, attachmentLayout{allRoutes: true}, attachmentLayout{peerSettings: inMeshGroup}),
		}},
		events: func(h *history) { h.inspect(300 * time.Second) },
		checks: []string{"a quiet network is silent", "equal to a fresh gateway"},
	}.run(t)
}

// The restarted gateway hears its partner's SA for a route that names no RP, before it has that route.
func TestEchoOfALearnedRPComesBeforeBGPIsBack(t *testing.T) {
	learns := customerLayout{hasSiteOfOrigin: true, learnsRP: rpmap.FromAutoRP, outer: reflecting}
	learns.gateways = [2]attachmentLayout{{peerSettings: inMeshGroup}, {peerSettings: inMeshGroup}}
	scenario{
		layout: layout{sites: []siteLayout{{isDualHomed: true, blue: learns}, {blue: learns}}},
		events: func(h *history) { h.restart(200*time.Second, "gw1b", 5*time.Second, bgpLate) },
		checks: []string{"SA with the RP from auto_rp"},
	}.run(t)
}

// The router replays what the gateway itself has sent.
func TestSingleGatewayHearsItsOwnSAsAfterARestart(t *testing.T) {
	learns := customerLayout{learnsRP: rpmap.FromAutoRP, outer: routerLayout{repeats: true, replaysToSender: true}}
	scenario{
		layout: layout{sites: []siteLayout{{blue: learns}, {blue: learns}}},
		events: func(h *history) {
			h.lose(150*time.Second, "blue 10.2.1.1 sends")
			h.restart(320*time.Second, "gw1a", 5*time.Second, bgpLate)
		},
		checks: []string{"SA with the RP from auto_rp", "stopped source at a gateway"},
	}.run(t)
}

// gw1a lacks the foreign PE's route, so it hears of that source only by its partner's SA.
func TestOnlyOneGatewayRewritesAndASessionIsCut(t *testing.T) {
	rewrites := customerLayout{gateways: [2]attachmentLayout{{}, {rewrites: true}}, outer: reflecting, learnsRP: rpmap.FromAutoRP}
	scenario{
		layout: layout{core: fullMesh, sites: []siteLayout{{isDualHomed: true, blue: rewrites}, {blue: customerLayout{learnsRP: rpmap.FromAutoRP}}}},
		events: func(h *history) {
			h.lose(200*time.Second, "gw1a is wired to foreign")
			h.restart(700*time.Second, "gw2a", 3*time.Second, noneLate)
		},
		checks: []string{"SA with the RP from auto_rp", "equal to a fresh gateway"},
	}.run(t)
}

// The two gateways have one originator id, so only their sessions' addresses show that they are partners.
func TestPartnersWithOneOriginatorIDBothAnnounce(t *testing.T) {
	site := customerLayout{hidesRP: true, gateways: [2]attachmentLayout{{originator: 1}, {originator: 1}}}
	scenario{
		layout: layout{sites: []siteLayout{{isDualHomed: true, blue: site}, {}}},
		events: func(h *history) { h.inspect(300 * time.Second) },
		checks: []string{"route at another PE"},
	}.run(t)
}

// The gateway holds the Register for minutes after the move, and the site's other RP discards the shared address.
func TestRegisteredSourceMovesAway(t *testing.T) {
	scenario{
		layout: layout{sites: []siteLayout{{blue: customerLayout{registers: true, inner: []routerLayout{{}}}}, {}}},
		events: func(h *history) {
			h.move(300*time.Second, "blue", 10*time.Second)
			h.inspect(330 * time.Second)
		},
		checks: []string{"source at a C-RP"},
	}.run(t)
}

func TestPartnerWithoutBGPEndsAsAFreshOne(t *testing.T) {
	scenario{
		layout: layout{sites: []siteLayout{{isDualHomed: true, blue: customerLayout{hidesRP: true}}, {}}},
		events: func(h *history) { h.lose(200*time.Second, "gw1a is wired to rr1") },
		checks: []string{"equal to a fresh gateway"},
	}.run(t)
}

// A gateway comes back without imports, while its router still repeats what its partner sent under its originator id. Only the
// other sites can know what that route is made of.
func TestSiteThatStopsImportingStillHearsItsOwnSAs(t *testing.T) {
	site := customerLayout{hasSiteOfOrigin: true, learnsRP: rpmap.FromAutoRP, outer: reflecting}
	site.gateways = [2]attachmentLayout{{originator: 1, peerSettings: inMeshGroup}, {originator: 2}}
	site.outer.cacheTime = 300 * time.Second
	scenario{
		layout: layout{sites: []siteLayout{{isDualHomed: true, blue: site}, {blue: customerLayout{learnsRP: rpmap.FromAutoRP}}}},
		events: func(h *history) {
			h.restart(415*time.Second, "gw1a", 5*time.Second, noneLate)
			h.lose(416*time.Second, "blue imports at site 1")
			h.inspect(600 * time.Second)
		},
		checks: []string{"SA with the RP from auto_rp"},
	}.run(t)
}

// The echo of site 2's former RP is marked. Its gateway goes, and one at site 1 restarts while the router there has the SA.
func TestRestartJustAfterAnotherSitesRPHasChanged(t *testing.T) {
	learns := customerLayout{hasSiteOfOrigin: true, learnsRP: rpmap.FromAutoRP, outer: reflecting}
	learns.gateways = [2]attachmentLayout{{peerSettings: inMeshGroup}, {peerSettings: inMeshGroup}}
	learns.outer.hasOneRPFPeer = true
	scenario{
		layout: layout{sites: []siteLayout{{isDualHomed: true, blue: customerLayout{hasSiteOfOrigin: true, outer: reflecting}}, {isDualHomed: true, blue: learns}}},
		events: func(h *history) {
			h.lose(168*time.Second, "blue has its usual learned RP at site 2")
			h.stopForLong(187*time.Second, "gw2b", saysGoodbye)
			h.restart(232*time.Second, "gw1b", 5*time.Second, noneLate)
			h.inspect(400 * time.Second)
		},
		checks: []string{"SA with the RP from auto_rp"},
	}.run(t)
}

// Both gateways of site 1 then import a target that they do not export, as a spoke does, and must still know each other.
func TestRewritingPartnersThatDoNotImportTheirOwnTarget(t *testing.T) {
	site := customerLayout{hidesRP: true, outer: reflecting, gateways: [2]attachmentLayout{{rewrites: true}, {}}}
	scenario{
		layout: layout{blue: vpnLayout{roamerHome: 1}, sites: []siteLayout{{isDualHomed: true, blue: site}, {isDualHomed: true, blue: site}}},
		events: func(h *history) {
			h.move(200*time.Second, "blue", time.Second)
			h.lose(500*time.Second, "blue imports at site 1")
		},
		checks: []string{"source at a gateway", "equal to a fresh gateway"},
	}.run(t)
}

// BGP is up, but the VPN's routes have yet to be asked for when its router replays an SA with the old site's RP.
func TestVPNThatAReloadAddsHearsAReplay(t *testing.T) {
	replays := customerLayout{outer: routerLayout{replaysToSender: true, cacheTime: 300 * time.Second}, hidesRP: true}
	oldSite := customerLayout{outer: routerLayout{cacheTime: 150 * time.Second}, hidesRP: true}
	scenario{
		layout: layout{delays: cycle{150 * time.Millisecond}, redSites: 2, sites: []siteLayout{{blue: oldSite}, {blue: replays}}},
		events: func(h *history) {
			h.move(200*time.Second, "blue", 100*time.Second)
			h.lose(340*time.Second, "gw2a/blue is configured")
			h.regain(400*time.Second, "gw2a/blue is configured")
			h.inspect(520 * time.Second)
		},
		checks: []string{"source at a C-RP"},
	}.run(t)
}

// Without rr1, gw2a lacks the route of which its partner makes an SA. It announces the echo, and the source's site waits for that to go.
func TestTopReflectorSplitsASiteWhileASourceStopsAndStarts(t *testing.T) {
	home := siteLayout{nodes: [2]nodeLayout{{reflector: 1}}, blue: customerLayout{hidesRP: true}}
	split := siteLayout{
		isDualHomed: true,
		nodes:       [2]nodeLayout{{reflector: 2}, {reflector: 1}},
		blue:        customerLayout{hasSiteOfOrigin: true, outer: routerLayout{repeats: true}},
	}
	scenario{
		layout: layout{core: twoLevels, sites: []siteLayout{home, split}},
		events: func(h *history) {
			h.stopForLong(200*time.Second, "rr1", saysGoodbye)
			h.lose(700*time.Second, "blue 10.1.1.1 sends")
			h.regain(860*time.Second, "rr1 runs")
			h.regain(970*time.Second, "blue 10.1.1.1 sends")
			h.inspect(985 * time.Second)
		},
		checks: []string{"route at another PE"},
	}.run(t)
}
