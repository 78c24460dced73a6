package vpn

import (
	"net/netip"
	"slices"
	"testing"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/settings/settingstest"
	"sagw/pim"
)

const (
	withTwoLANs      = withForwarding + "pim.interfaces = ['eth1', 'eth2']\n"
	withSiteOfOrigin = "site_of_origin = '65000:5'\n"
)

var (
	group6             = ip("ff0e::1")
	lowLink, highLink  = []netip.Addr{ourLink, ip("fe80::1")}, []netip.Addr{ip("10.0.1.3"), ip("fe80::3")}
	partnerPE, otherPE = nthPE(3), nthPE(4)
)

// A lanGateway is a gateway that forwards, with the same addresses on each of its links.
type lanGateway struct {
	*bench
	addresses []netip.Addr
}

func newLANGateway(t *testing.T, pe netip.Addr, addresses []netip.Addr, lines string) *lanGateway {
	t.Helper()
	g := &lanGateway{newBench(t, withTwoLANs+lines), addresses}
	c := settingstest.VPN(t, withTwoLANs+lines)
	c.Sources.NextHop = pe
	g.Reconfigure(g.now, c)
	g.fromCE(&pim.Hello{})
	g.setForwarding(true)
	g.setCutOff(false)
	g.keepLinks("eth1", "eth2")
	return g
}

func (g *lanGateway) keepLinks(names ...string) {
	links := map[string]host.Link{}
	for i, name := range []string{"eth1", "eth2"} {
		links[name] = host.Link{Index: i + 1, Up: slices.Contains(names, name), Addrs: g.addresses}
	}
	g.setHost(links, host.Route{Prefix: netip.MustParsePrefix("10.0.0.0/8"), Interface: "eth1", NextHop: ce})
}

func (g *lanGateway) ownRoute() wire.NLRI {
	return memberRoute(g.config.Export.RD, g.config.Sources.NextHop)
}

func (g *lanGateway) importFrom(other *lanGateway) {
	g.route(other.ownRoute(), other.exported[other.ownRoute()])
}

func (g *lanGateway) hear(other *lanGateway, interfaces ...string) {
	for socket, hello := range other.hellos {
		if slices.Contains(interfaces, socket.Interface) {
			g.ReceivePIM(g.now, hello, 1, nil)
		}
	}
}

func (g *lanGateway) expectDR(when, iface string, want bool) {
	g.t.Helper()
	for _, group := range []netip.Addr{remote.Group, group6} {
		if g.pim.IsDR(iface, group) != want {
			g.t.Errorf("%s: it is the DR for %v on %s: %v", when, group, iface, !want)
		}
	}
}

// newStandby returns a gateway, and the partner that is the DR of some of its LANs.
func newStandby(t *testing.T, lines string, shared ...string) (standby, partner *lanGateway) {
	t.Helper()
	standby, partner = newLANGateway(t, nthPE(9), lowLink, lines), newLANGateway(t, partnerPE, highLink, lines)
	standby.hear(partner, shared...)
	standby.importFrom(partner)
	standby.skip(0)
	standby.expectDR("beside its partner", shared[0], false)
	return standby, partner
}

func TestPartnerThatLosesItsLinkIsNoLongerDR(t *testing.T) {
	for _, lines := range []string{"", withSiteOfOrigin} {
		standby, partner := newStandby(t, lines, "eth1", "eth2")
		partner.keepLinks("eth2")
		standby.importFrom(partner)
		standby.expectDR("on the lost link", "eth1", true)
		standby.expectDR("on the other link", "eth2", false)

		standby.route(partner.ownRoute())
		standby.expectDR("without the partner's route", "eth2", true)
	}
}

func TestPartnerIsGreetedWhenItsRouteIsBack(t *testing.T) {
	standby, partner := newStandby(t, "", "eth1")
	standby.route(partner.ownRoute())
	standby.skip(0)
	standby.importFrom(partner)
	standby.expect(0, slices.Repeat([]string{"Hello 1m45s"}, 4)...)
}

func TestFarPEWithThePartnersAddressesChangesNothing(t *testing.T) {
	standby, partner := newStandby(t, "", "eth1")
	far := newLANGateway(t, otherPE, highLink, "")
	standby.importFrom(far)
	standby.route(far.ownRoute())
	standby.expectDR("without the far PE", "eth1", false)
	standby.expect(0)

	standby.importFrom(far)
	partner.keepLinks()
	standby.importFrom(partner)
	standby.expectDR("with only the far PE", "eth1", true)
}

func TestRouterWithThePartnersAddressStays(t *testing.T) {
	for _, lines := range []string{"", withSiteOfOrigin} {
		standby, partner := newStandby(t, lines, "eth1")
		for _, address := range highLink {
			standby.onLink("eth2", address, &pim.Hello{HoldTime: pim.Forever})
		}
		standby.route(partner.ownRoute())
		standby.expectDR("on the partner's link", "eth1", true)
		standby.expectDR("on the router's link", "eth2", false)
	}
}

func TestPartnersRouteForAnotherVPNChangesNothing(t *testing.T) {
	standby, _ := newStandby(t, "", "eth1")
	standby.route(memberRoute(rd(7), partnerPE), tunnelFrom(partnerPE))
	standby.expectDR("with that route", "eth1", false)
}

func TestJoinsWaitForAllRoutesOnlyWhileAPartnerServes(t *testing.T) {
	g := newLANGateway(t, nthPE(9), lowLink, "joins.static = [{ source = '10.2.0.1', group = '239.1.1.1', interface = 'eth1' }]\n")
	partner := newLANGateway(t, partnerPE, highLink, "")
	g.setCutOff(true)
	g.hear(partner, "eth1")
	g.wait(0)
	g.route(memberRoute(rd(2), otherPE), tunnelFrom(otherPE))
	g.route(prefixRoute(rd(2)), pathFrom(otherPE))
	g.expectJoin(remote, drop.AwaitingRoutes, netip.Addr{})

	partner.setForwarding(false)
	partner.wait(0)
	g.hear(partner, "eth1")
	g.expectJoin(remote, drop.None, netip.Addr{})
}

func (g *lanGateway) expectUpstream(when string, sg mcast.SG, want netip.Addr) {
	g.t.Helper()
	g.wait(0)
	j, _ := g.trees.Describe(mcast.TreeOf(sg))
	if j.Hop.PE != want && j.Hop.NextHop != want {
		g.t.Errorf("%s: the hop is %+v, want %v", when, j.Hop, want)
	}
}

func TestPartnersLongerPrefixDoesNotHideTheSitesOwnWay(t *testing.T) {
	standby, partner := newStandby(t, withJoinOnLAN, "eth1")
	standby.route(prefixRoute(partner.config.Export.RD), pathFrom(partnerPE))
	standby.expectUpstream("without a way of its own", remote, partnerPE)

	standby.fromCE(&pim.Hello{HoldTime: pim.Forever})
	standby.expectUpstream("with a way", remote, ce)

	partner.keepLinks("eth2")
	standby.importFrom(partner)
	standby.expectUpstream("once they share no link", remote, partnerPE)
}

func TestGatewayThatLosesItsLinkTakesTheSitesSourcesFromItsPartner(t *testing.T) {
	const wantsOwnSource = "joins.static = [{ source = '10.1.0.1', group = '239.1.1.1', interface = 'eth2' }]\n"
	for _, way := range []string{"", ", via = '10.0.1.2'", ", interface = 'eth1'"} {
		g := newLANGateway(t, nthPE(9), lowLink, wantsOwnSource+"upstream.local = [{ prefix = '10.1.0.0/16'"+way+" }]\n")
		g.setCEPriority(weAreDR)
		route := prefixRoute(rd(3))
		route.Prefix = netip.MustParsePrefix("10.1.0.0/16")
		g.route(route, pathFrom(partnerPE))
		g.route(memberRoute(rd(3), partnerPE), tunnelFrom(partnerPE))
		for _, links := range [][]string{{"eth1", "eth2"}, {"eth2"}, {"eth1", "eth2"}} {
			g.keepLinks(links...)
			g.skip(0)
			j, _ := g.trees.Describe(mcast.TreeOf(local))
			isCutOff := len(links) == 1
			if (j.Hop.PE == partnerPE) != isCutOff || isCutOff && j.Reason != drop.None {
				t.Errorf("with the way %q and the links %v, the hop is %+v, and the reason %q", way, links, j.Hop, j.Reason)
			}
		}
	}
}
