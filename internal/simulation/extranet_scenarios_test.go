package simulation

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"sagw/internal/tunnel"
)

// runOverEachTunnel runs an extranet's scenario with every kind of tunnel, inclusive and selective.
func (s scenario) runOverEachTunnel(t *testing.T, vrfs ...vrfLayout) {
	t.Parallel()
	for _, kind := range tunnelKinds {
		inclusive := s
		inclusive.layout.extranet = &extranetLayout{kind, vrfs}
		t.Run(fmt.Sprint(kind, " inclusive"), inclusive.run)

		selective := inclusive
		selective.startsWithout = slices.Clone(s.startsWithout)
		for _, v := range vrfs {
			selective.startsWithout = append(selective.startsWithout, fmt.Sprintf("gw%d/%s has no selective tunnels", v.gateway, v.name))
		}
		t.Run(fmt.Sprint(kind, " selective"), selective.run)
	}
}

var (
	redFeed   = vrfLayout{gateway: 1, name: "redfeed", exports: []string{"red"}, subnet: 1}
	greenFeed = vrfLayout{gateway: 1, name: "greenfeed", exports: []string{"green"}, subnet: 1}
)

// importer has no source with the feeds' address.
func importer(gateway int, name, imports string) vrfLayout {
	return vrfLayout{gateway: gateway, name: name, exports: []string{"blue"}, imports: []string{imports}, subnet: 2}
}

// memberOf both exports and imports the targets of its intranets.
func memberOf(gateway int, name string, subnet int, intranets ...string) vrfLayout {
	return vrfLayout{gateway: gateway, name: name, exports: intranets, imports: intranets, subnet: subnet}
}

func TestOneWayImportOutlastsRestarts(t *testing.T) {
	scenario{
		events: func(h *history) {
			h.restart(200*time.Second, "gw1", 5*time.Second, noneLate)
			h.restart(700*time.Second, "gw2", 5*time.Second, bgpLate)
		},
		checks: []string{"flow by a one-way import across a restart", "imported any-source flow across a restart"},
	}.runOverEachTunnel(t, redFeed, importer(2, "blue", "red"))
}

// This is figure 2 of RFC 7900. The importers then swap their feeds.
func TestTwoFeedsOfOnePEHaveTheSameAddresses(t *testing.T) {
	scenario{
		events: func(h *history) {
			h.lose(200*time.Second, "gw2/first imports red")
			h.regain(200*time.Second, "gw2/first imports green")
			h.regain(220*time.Second, "gw2/second imports red")
			h.lose(220*time.Second, "gw2/second imports green")
		},
		checks: []string{"flow by a one-way import", "flow beside another customer's with the same addresses"},
	}.runOverEachTunnel(t, redFeed, greenFeed, importer(2, "first", "red"), importer(2, "second", "green"))
}

// The VPN that answered first leaves, and the other keeps the Leaf route.
func TestTwoVPNsOfAGatewayShareAFeed(t *testing.T) {
	scenario{
		startsWithout: []string{"gw2/second imports red"},
		events: func(h *history) {
			h.regain(200*time.Second, "gw2/second imports red")
			h.lose(300*time.Second, "gw2/first imports red")
		},
		checks: []string{"flow by a one-way import"},
	}.runOverEachTunnel(t, redFeed, importer(2, "first", "red"), importer(2, "second", "red"))
}

// twoIntranets have feeds with the same address on one PE. Both send, since each has an importer of its own.
var twoIntranets = []vrfLayout{
	memberOf(1, "red", 1, "red"), memberOf(1, "green", 1, "green"),
	memberOf(2, "both", 2, "red", "green"),
	importer(3, "first", "red"), importer(3, "second", "green"),
}

func TestMemberOfTwoIntranetsGetsOneOfTheirEqualFlows(t *testing.T) {
	scenario{
		events: func(*history) {},
		checks: []string{"flow that several imported VRFs have"},
	}.runOverEachTunnel(t, twoIntranets...)
}

// Until gw1 hears of the change, both its VRFs send to the label in the member's I-PMSI route.
func TestMemberLeavesOneOfTwoIntranets(t *testing.T) {
	scenario{
		layout: layout{extranet: &extranetLayout{tunnel.MPLSUDP, twoIntranets}},
		events: func(h *history) {
			h.lose(195*time.Second, "gw1 reads from rr1")
			h.lose(200*time.Second, "gw2/both imports red")
			h.regain(230*time.Second, "gw1 reads from rr1")
		},
		checks: []string{"flow by a mutual import"},
	}.run(t)
}

// The leaf answers the stale route with the old RD until End-of-RIB, which is also when the root forgets its former leaves.
func TestRDOfAFeedChangesWhileItsGatewayRestarts(t *testing.T) {
	scenario{
		layout: layout{extranet: &extranetLayout{tunnel.VXLAN, []vrfLayout{redFeed, importer(2, "blue", "red")}}},
		events: func(h *history) {
			h.restart(200*time.Second, "gw1", 5*time.Second, noneLate)
			h.lose(202*time.Second, "gw1/redfeed has its usual RD")
		},
		checks: []string{"flow by a one-way import across a restart"},
	}.run(t)
}

func TestFeedIsOnTheImportersGateway(t *testing.T) {
	scenario{
		events: func(h *history) { h.lose(200*time.Second, "gw1/redfeed has its usual RD") },
		checks: []string{"flow from the same gateway", "flow beside another customer's with the same addresses"},
	}.runOverEachTunnel(t, redFeed, greenFeed, importer(1, "blue", "red"), importer(2, "blue", "green"))
}

func TestSpokesGetTheHubsFlowsAndNotEachOthers(t *testing.T) {
	hub := vrfLayout{gateway: 1, name: "hub", exports: []string{"red"}, imports: []string{"blue"}, subnet: 1}
	spoke := vrfLayout{gateway: 3, name: "spoke", exports: []string{"blue"}, imports: []string{"red"}, subnet: 3}
	scenario{
		events: func(*history) {},
		checks: []string{"flow by a mutual import"},
	}.runOverEachTunnel(t, hub, importer(2, "spoke", "red"), spoke)
}

// feedWithTwoImporters has the feed send to gw2 even once blue has left, since the other VPN keeps it on the tree.
var feedWithTwoImporters = &extranetLayout{tunnel.PIMSSM, []vrfLayout{redFeed, importer(2, "blue", "red"), importer(2, "other", "red")}}

// The kernel still has the entries of the process before, which imported the feed.
func TestImportIsRemovedSoonAfterARestart(t *testing.T) {
	scenario{
		layout: layout{extranet: feedWithTwoImporters},
		events: func(h *history) {
			h.restart(200*time.Second, "gw2", 5*time.Second, noneLate)
			h.lose(230*time.Second, "gw2/blue imports red")
		},
	}.run(t)
}

func TestGatewayRestartsWithoutAnImport(t *testing.T) {
	scenario{
		layout: layout{extranet: feedWithTwoImporters},
		events: func(h *history) {
			h.restart(200*time.Second, "gw2", 5*time.Second, noneLate)
			h.lose(202*time.Second, "gw2/blue imports red")
		},
	}.run(t)
}

// Until the flow switches, gw2 is sent one copy for its member of the intranet, and one for its leaf.
func TestMemberBesideALeafGetsOneCopyWhileAFlowBecomesSelective(t *testing.T) {
	vrfs := []vrfLayout{memberOf(1, "red", 1, "red"), memberOf(2, "red", 3, "red"), importer(2, "blue", "red")}
	scenario{
		layout: layout{extranet: &extranetLayout{tunnel.MPLSUDP, vrfs}},
		events: func(h *history) { h.lose(200*time.Second, "gw1/red has no selective tunnels") },
		checks: []string{"flow by a mutual import", "flow by a one-way import"},
	}.run(t)
}

// A fresh gateway has the same Leaf route, whichever VPN was the last to answer.
func TestSharedLeafRouteDoesNotShowWhoAnsweredFirst(t *testing.T) {
	for _, last := range []string{"blue", "red"} {
		t.Run(last, scenario{
			layout:        layout{sites: []siteLayout{{}, {}}, redSites: 2, isExtranet: true},
			startsWithout: []string{"gw1a/red has no selective tunnels", "gw2a/" + last + " forwards"},
			events:        func(h *history) { h.regain(200*time.Second, "gw2a/"+last+" forwards") },
			checks:        []string{"equal to a fresh gateway"},
		}.run)
	}
}
