package meshgroup

import (
	"net/netip"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/rpec"
)

var (
	ourAddress, partnerAddress = ip("10.0.0.100"), ip("10.0.0.101")
	farGateway                 = ip("10.9.0.100")
)

// siteConfig has one peer, which is believed because it is the only one. It sends no periodic SAs within a test.
func siteConfig(site rpec.Community) Config {
	return Config{
		Peers:        []Peer{{Address: peerA, LocalAddress: ourAddress}},
		SiteOfOrigin: site, AdvertiseInterval: 24 * time.Hour,
	}
}

func newSite(t *testing.T, config Config) *bench {
	b := newBench(t, config)
	b.SetBGPSynced(true)
	b.wait(0)
	return b
}

// refreshFor repeats an SA every minute, and expects nothing to be sent.
func (b *bench) refreshFor(minutes int, rp netip.Addr) {
	b.t.Helper()
	for range minutes {
		b.sa(peerA, rp, flow)
		b.expect(time.Minute)
	}
}

func TestSourceHeardAfterTheOldRouteHasGone(t *testing.T) {
	for _, site := range []rpec.Community{{}, ourSite} {
		b := newSite(t, siteConfig(site))
		b.route(1, flow, pathWith(farRP, 100))
		b.expect(0, "10.0.0.1 10.9.0.1")
		b.route(1, flow)

		b.sa(peerA, farRP, flow)
		b.expect(0, "marked route 10.9.0.1")
		b.refreshFor(6, farRP)
		b.sa(peerA, farRP, flow)
		b.expect(0, "route 10.9.0.1")
	}
}

func TestSourceHeardBeforeTheOldRouteGoes(t *testing.T) {
	listsRP, rewrites := siteConfig(ourSite), siteConfig(ourSite)
	listsRP.RPs = []RP{{Address: farRP}}
	rewrites.Peers[0].RewriteRP = true
	for name, config := range map[string]Config{"lists the RP": listsRP, "rewrites": rewrites} {
		t.Run(name, func(t *testing.T) {
			b := newSite(t, config)
			b.route(1, flow, pathWith(farRP, 100))
			b.wait(0)

			b.sa(peerA, farRP, flow)
			b.expect(0, "marked route 10.9.0.1")
			b.route(1, flow)
			b.expect(time.Minute)
		})
	}
}

func TestSourceWithTheSitesOwnRPNeedsNoMarkWithoutAPartner(t *testing.T) {
	config := siteConfig(rpec.Community{})
	config.RPs = []RP{{Address: farRP}}
	b := newSite(t, config)
	b.route(1, flow, pathWith(farRP, 100))
	b.expect(0, "10.0.0.1 10.0.0.100")
	b.sa(peerA, farRP, flow)
	b.expect(0, "route 10.9.0.1")
}

func TestEchoIsHeldBackUntilTheRouteGoes(t *testing.T) {
	config := siteConfig(rpec.Community{})
	config.Peers[0].MaxSources = 1
	b := newSite(t, config)
	b.route(1, flow, pathWith(farRP, 100))
	b.expect(0, "10.0.0.1 10.9.0.1")
	b.refreshFor(3, farRP)
	b.expectDrops(drop.Echo, 3)

	b.route(1, flow)
	b.expect(0, "marked route 10.9.0.1")
	b.sa(peerA, peerA, nthFlow(1)) // the echo has not used up the peer's allowance
	b.expect(0, "route 10.0.0.1")
	b.expect(90*time.Second, "withdraw")
}

func TestMarkStopsASecondRound(t *testing.T) {
	b := newSite(t, siteConfig(ourSite))
	b.route(1, flow, pathWith(farRP, 100, newMark(farGateway, false)))
	b.expect(0, "10.0.0.1 10.9.0.100")
	b.refreshFor(1, farGateway)
	b.route(1, flow)
	b.refreshFor(5, farGateway)
	b.expectDrops(drop.Echo, 6)
}

func TestSourceThatComesBackIsNoEchoOfAMarkedRoute(t *testing.T) {
	b := newSite(t, siteConfig(ourSite))
	b.route(1, flow, pathWith(farRP, 200, newMark(farGateway, false)))
	b.wait(0)
	b.sa(peerA, farRP, flow)
	b.expect(echoWait, "route 10.9.0.1")

	b.route(2, nthFlow(1), pathWith(farRP, 200, newMark(farGateway, false)), pathWith(farRP, 100))
	b.expect(0, "10.0.0.1 10.9.0.1") // the unmarked route wins, whatever its preference
}

func TestContestedSourceIsNotWithdrawn(t *testing.T) {
	b := newSite(t, siteConfig(ourSite))
	b.sa(peerA, farRP, flow)
	b.expect(echoWait, "route 10.9.0.1")
	b.route(1, flow, pathWith(farRP, 100))
	b.expect(0, "marked route 10.9.0.1", "10.0.0.1 10.9.0.1")
}

//rfc:3446 [3.1.3] An SA names a unique address, not the shared one
func TestRPFieldOfOwnSAs(t *testing.T) {
	originator, anycast := ip("10.0.0.50"), ip("10.0.0.99")
	tests := map[string]struct {
		originator           netip.Addr
		rewrites             bool
		register, bare, full string
	}{
		"neither":    {register: "10.0.0.99", bare: "10.0.0.99", full: "10.9.0.1"},
		"originator": {originator: originator, register: "10.0.0.50", bare: "10.0.0.50", full: "10.9.0.1"},
		"rewrite":    {rewrites: true, register: "10.0.0.100", bare: "10.0.0.100", full: "10.0.0.100"},
		"both":       {originator: originator, rewrites: true, register: "10.0.0.50", bare: "10.0.0.50", full: "10.0.0.50"},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			config := siteConfig(rpec.Community{})
			config.RPs = []RP{{Address: anycast, Groups: prefixes("224.0.0.0/4")}}
			config.OriginatorID, config.Peers[0].RewriteRP = test.originator, test.rewrites
			b := newSite(t, config)

			b.ReceiveRegister(b.now, flow, peerC, anycast, false)
			b.expect(0, "route 10.0.0.99", "10.0.0.1 "+test.register)
			b.route(1, nthFlow(1), pathWith(netip.Addr{}, 100))
			b.expect(0, "10.0.0.1 "+test.bare)
			b.route(1, nthFlow(2), pathWith(farRP, 100))
			b.expect(0, "10.0.0.1 "+test.full)

			warns := b.Describe(flow).Peers[0].PeersRP
			if warns != (name == "neither") {
				t.Errorf("PeersRP is %v", warns)
			}
		})
	}
}

func TestOwnSAIsDropped(t *testing.T) {
	config := siteConfig(rpec.Community{})
	config.OriginatorID = ip("10.0.0.50")
	b := newSite(t, config)
	b.sa(peerA, ourAddress, flow)
	b.sa(peerA, config.OriginatorID, flow)
	b.route(1, flow, pathWith(config.OriginatorID, 100))
	b.expect(time.Minute)
	b.expectDrops(drop.OwnRP, 3)
}

func TestUnknownRPMayBeThatOfAPartnerWhichAnnouncesNoAddress(t *testing.T) {
	config := siteConfig(ourSite)
	config.Peers[0].RewriteRP = true
	config.RPs = []RP{{Address: otherRP}}
	b := newSite(t, config)
	b.route(1, flow, pathWith(farRP, 100))
	b.expect(0, "10.0.0.1 10.0.0.100")
	b.sa(peerA, partnerAddress, flow)
	b.expect(0, "marked route 10.0.0.101")

	b.sa(peerA, otherRP, flow)
	b.expect(0, "route 10.9.0.2")
}

func TestSourceMovesToAnAnycastMember(t *testing.T) {
	b := newSite(t, Config{
		Groups:            Groups{RPs: []RP{{Address: farRP, Groups: prefixes("224.0.0.0/4"), Anycast: []netip.Addr{peerB}}}},
		AdvertiseInterval: 24 * time.Hour, NextHop: ourAddress, SiteOfOrigin: ourSite,
	})
	b.route(1, flow, pathWith(farRP, 100))
	b.wait(0)
	b.ReceiveRegister(b.now, flow, peerB, farRP, true)
	b.expectDrops(drop.Echo, 1)

	b.ReceiveRegister(b.now, flow, peerB, farRP, false)
	b.expect(0, "route 10.9.0.1")
	b.route(1, flow)
	b.ReceiveRegister(b.now, flow, peerB, farRP, true)
	b.expect(3*time.Minute, "marked route 10.9.0.1")
	b.ReceiveRegister(b.now, flow, peerB, farRP, true)
	b.expect(3 * time.Minute)
	b.ReceiveRegister(b.now, flow, peerB, farRP, true)
	b.expect(0, "route 10.9.0.1")
}
