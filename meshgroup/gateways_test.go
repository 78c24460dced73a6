package meshgroup

import (
	"net/netip"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// newKnownSite has a table that hears of the other gateways.
func newKnownSite(t *testing.T, site rpec.Community) *bench {
	config := siteConfig(site)
	return newSite(t, config)
}

// gateway announces the address of the gateway whose routes have this RD.
func (b *bench) gateway(rd byte, addr netip.Addr, use *GatewayUse) {
	b.SetGateway(b.now, GatewayAddress{RD: mvpnsa.RD{7: rd}, Address: addr}, use)
}

func TestSAThatNamesAGatewayIsNotAnnounced(t *testing.T) {
	b := newKnownSite(t, rpec.Community{})
	b.sa(peerA, partnerAddress, flow)
	b.expect(0, "route 10.0.0.101")
	b.gateway(1, partnerAddress, &GatewayUse{})
	b.expect(0, "withdraw")

	b.gateway(1, partnerAddress, nil) // it may have had the source by a Register, and lost BGP
	b.expect(0, "marked route 10.0.0.101")
	b.refreshFor(6, partnerAddress)
	b.sa(peerA, partnerAddress, flow)
	b.expect(0, "route 10.0.0.101")
}

func TestRouteMadeOfAnotherGatewaysSAIsNotSent(t *testing.T) {
	b := newKnownSite(t, rpec.Community{})
	b.gateway(1, farGateway, &GatewayUse{})
	b.gateway(2, ip("10.9.0.101"), &GatewayUse{})
	b.route(2, flow, pathWith(farGateway, 100))
	b.expect(0)
	b.route(1, flow, pathWith(farGateway, 100)) // that gateway is the RP
	b.expect(0, "10.0.0.1 10.9.0.100")
}

func TestHeldSAsWithoutARouteAreBounded(t *testing.T) {
	config := siteConfig(rpec.Community{})
	config.MaxSources = 3
	b := newSite(t, config)
	b.gateway(1, partnerAddress, &GatewayUse{})
	for i := range 10 {
		b.sa(peerA, partnerAddress, nthFlow(i))
	}
	if held := b.entries.Len(); held != 3 {
		t.Errorf("the table holds %d entries", held)
	}
	b.sa(peerA, peerA, flow)
	b.expect(0, "route 10.0.0.1")
}

func TestCommonPeerMakesAPartner(t *testing.T) {
	b := newKnownSite(t, rpec.Community{})
	b.gateway(1, partnerAddress, &GatewayUse{Peers: []netip.Addr{peerA}})
	b.expect(0)
	b.route(1, flow, pathWith(farRP, 100))
	b.expect(0, "10.0.0.1 10.0.0.100") // two sites may have given their routers the same address
	b.sa(peerA, farRP, flow)
	b.expect(echoWait, "route 10.9.0.1")
	b.SetPeerUp(peerA, true)
	b.expect(0)
}

func TestSameNumberingMakesNoPartner(t *testing.T) {
	b := newKnownSite(t, rpec.Community{})
	b.gateway(1, ourAddress, &GatewayUse{Peers: []netip.Addr{peerA}})
	b.route(1, flow, pathWith(farRP, 100))
	b.expect(0, "10.0.0.1 10.9.0.1")

	b.gateway(2, peerA, &GatewayUse{Peers: []netip.Addr{ourAddress}}) // the same subnet, the other way round
	b.sa(peerA, peerA, nthFlow(1))
	b.expect(0, "route 10.0.0.1")
}

func TestMarkedRouteGoesUnderOurAddressOnlyIfAPartnerWouldKnowIt(t *testing.T) {
	b := newKnownSite(t, ourSite)
	b.route(2, flow, pathWith(farRP, 100, newMark(farGateway, false)))
	b.expect(0, "10.0.0.1 10.9.0.100")
	b.gateway(1, partnerAddress, &GatewayUse{SiteOfOrigin: ourSite})
	b.expect(0, "10.0.0.1 10.0.0.100")
}

func TestReplayAfterAStartIsMarked(t *testing.T) {
	b := newKnownSite(t, rpec.Community{})
	b.SetBGPSynced(false)
	b.sa(peerA, farRP, flow)
	b.sa(peerA, otherRP, nthFlow(1))
	b.gateway(2, farGateway, &GatewayUse{RecentRPs: []netip.Addr{farRP}})
	b.expect(time.Second)
	b.SetBGPSynced(true)
	b.expect(0, "marked route 10.9.0.1", "route 10.9.0.2")
}

func TestOwnFormerAddressIsMarked(t *testing.T) {
	config := siteConfig(rpec.Community{})
	b := newSite(t, config)
	config.Peers = []Peer{{Address: peerA, LocalAddress: ip("10.0.0.102")}}
	b.Reconfigure(config)
	b.sa(peerA, ourAddress, flow)
	b.expect(0, "marked route 10.0.0.100")
}

//rfc:9081 [3] A peer would discard an SA that names its own address
func TestNoPeerIsSentAnRPThatItWouldDiscard(t *testing.T) {
	anycast := ip("10.0.0.99")
	b := newSite(t, Config{
		Peers:  []Peer{{Address: peerA, LocalAddress: ourAddress}, {Address: peerB, LocalAddress: ourAddress}},
		Groups: Groups{RPs: []RP{{Address: anycast, Groups: prefixes("239.0.0.0/8"), Anycast: []netip.Addr{peerB}}}},
	})
	b.route(1, nthFlow(1), pathWith(peerA, 100))
	b.expect(0, "10.0.0.1 10.0.0.100", "10.0.0.2 10.0.0.1")
	b.route(1, nthFlow(2), pathWith(anycast, 100))
	b.expect(0, "10.0.0.1 10.0.0.100", "10.0.0.2 10.0.0.100")
	b.route(1, nthFlow(3), pathWith(netip.Addr{}, 100))
	b.expect(0, "10.0.0.1 10.0.0.99", "10.0.0.2 10.0.0.100")
	b.route(1, nthFlow(4), pathWith(farRP, 100))
	b.expect(0, "10.0.0.1 10.9.0.1", "10.0.0.2 10.9.0.1")

	b.SetLearnedRPs(learnedRP(farRP))
	b.expect(0, "10.0.0.1 10.0.0.100", "10.0.0.2 10.0.0.100")
}

type learnedRP netip.Addr

func (rp learnedRP) RPFor(netip.Addr) (netip.Addr, bool) { return netip.Addr(rp), true }
func (rp learnedRP) HasRP(addr netip.Addr) bool          { return addr == netip.Addr(rp) }

//rfc:3618 [10.1.3] The peer-RPF rules, and their order
func TestEveryPeerMayNameTheVPNsRP(t *testing.T) {
	config := Config{
		Peers:  []Peer{{Address: peerA, LocalAddress: ourAddress}, {Address: peerB, LocalAddress: ourAddress}},
		Groups: Groups{RPs: []RP{{Address: farRP}}},
	}
	b := newSite(t, config)
	b.sa(peerA, farRP, flow)
	b.expect(0, "route 10.9.0.1", "10.0.0.2 10.0.0.100")
	b.sa(peerB, farRP, nthFlow(1))
	b.expect(0, "route 10.9.0.1", "10.0.0.1 10.0.0.100")

	config.Peers[0].RPFFor = prefixes("10.9.0.1/32")
	b = newSite(t, config)
	b.sa(peerB, farRP, flow)
	b.expectDrops(drop.RPFFailure, 1)
}
