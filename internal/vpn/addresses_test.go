package vpn

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/private"
	"sagw/internal/settings/settingstest"
	"sagw/internal/vpn/advert"
	"sagw/mvpnsa"
	"sagw/rpec"
)

func (b *bench) exportAddress(n *wire.NLRI, attrs *wire.Attrs) {
	if attrs == nil {
		delete(b.addresses, *n)
	} else {
		b.addresses[*n] = attrs
	}
}

func (b *bench) expectAddresses(want ...string) {
	b.t.Helper()
	var got []string
	for n, attrs := range b.addresses {
		got = append(got, fmt.Sprint(n.Source, " ", n.Group, " ", attrs.Communities))
	}
	slices.Sort(got)
	if diff := cmp.Diff(want, got); diff != "" {
		b.t.Fatalf("address routes (-want +got):\n%s", diff)
	}
}

// hearAddressesOf imports the address routes of a gateway with this config.
func (b *bench) hearAddressesOf(lines string) {
	for n, attrs := range newBench(b.t, lines).addresses {
		n.RD, n.Originator = rd(7), ip("192.0.2.7")
		b.route(n, attrs)
	}
}

const withPartnersMSDP = "msdp = { local_address = '10.0.0.7', peer = [{ address = '10.0.0.2', rewrite_rp = true }] }\n"

func TestAddressRouteListsPeersAndRecentRPs(t *testing.T) {
	const idle = "10.0.0.1 224.0.0.254 [target:65000:1 0x8f060a0000020001"
	b := newBench(t, withMSDP)
	b.expectAddresses(idle + "]")
	b.sa(crp, local)
	b.skip(509 * time.Second)
	b.expectAddresses(idle + " 0x8f070a0000020000]")
	b.skip(time.Second)
	b.expectAddresses(idle + "]")

	b.reload(withPartnersMSDP)
	b.skip(0)
	b.expectAddresses("10.0.0.7 224.0.0.254 [target:65000:1 0x8f060a0000020000]")
	b.reload(withMSDP + "observe_only = true")
	b.skip(0)
	b.expectAddresses()
}

func TestAddressRouteOfASpokeReachesItsPartner(t *testing.T) {
	b := newBench(t, withMSDP)
	spoke := settingstest.VPN(t, withMSDP+"import_targets = ['65000:9', '65000:3']\n")
	spoke.Import.Targets = spoke.Import.Targets[1:]
	b.Reconfigure(b.now, spoke)
	b.skip(0)
	b.expectAddresses("10.0.0.1 224.0.0.254 [target:65000:1 0x8f060a0000020001 target:65000:3 0x8f09fde800000003]")
}

func TestAnycastMemberAnnouncesItsOwnAddress(t *testing.T) {
	b := newBench(t, withPIM+"rp = { address = 'fd00::9', anycast_local = 'fd00::1', anycast_members = ['fd00::2'] }\n")
	b.expectAddresses("fd00::1 ff02::114 [target:65000:1]")
}

func TestPartnerThatAloneRewritesIsKnownWithoutSiteOfOrigin(t *testing.T) {
	b := newBench(t, withMSDP)
	b.SetBGPSynced(b.now, true)
	b.hearAddressesOf(withPartnersMSDP)
	b.expect(0)
	b.route(flowRoute(mvpnsa.SourceActive, rd(2), remote), pathWithRP(ip("10.2.9.1")))
	b.sa(ip("10.0.0.7"), remote)
	b.expect(10*time.Second, "SA 10.2.0.1, RP 10.2.9.1")
	b.expectDrops(drop.Echo, 1)
	if offers := b.View().Stats().Selective.Received; offers != 0 {
		t.Errorf("the address route counts as %d selective tunnels", offers)
	}
}

func TestAddressOfAnExtranetsGatewayMayBeOurRP(t *testing.T) {
	b := newBench(t, withMSDP+"import_targets = '65000:2'\n")
	b.SetBGPSynced(b.now, true)
	feed, _ := rpec.ParseTarget("65000:2")
	n := mvpnsa.NLRI{Type: mvpnsa.SPMSI, RD: rd(7), Source: ourRP, Group: ip("224.0.0.254"), Originator: ip("192.0.2.7")}
	b.route(wire.MVPN(n), wire.Local{NextHop: n.Originator, Communities: []rpec.Community{feed}}.Attrs())
	b.sa(ourRP, local)
	b.expect(0, "announce source_active 65000:1 10.1.0.1 [target:65000:1 rp-address:10.0.9.1]")
}

func TestPartnersTargetBringsAnAddressIntoNoOtherVPN(t *testing.T) {
	ours, _ := rpec.ParseTarget("65000:1")
	theirs, _ := rpec.ParseTarget("65000:2")
	for name, tt := range map[string]struct {
		lines    string
		borrowed rpec.Community
		isHeeded bool
	}{
		"a VPN that only takes our feed": {"", ours, false},
		"a spoke of our hub":             {"import_targets = '65000:2'\n", ours, true},
		"a partner":                      {"", theirs, true},
	} {
		b := newBench(t, withMSDP+tt.lines)
		attrs := wire.Local{Communities: []rpec.Community{ours, theirs, private.ForPartner(tt.borrowed)}}.Attrs()
		if isHeeded := advert.GatewayUseOf(b.config, attrs) != nil; isHeeded != tt.isHeeded {
			t.Errorf("the address of %s should be heeded: %v", name, tt.isHeeded)
		}
	}
}

// The border has removed its list of peers, which says whether it keeps RPs.
func TestGatewayInAnotherASIsTakenToKeepRPs(t *testing.T) {
	b := newBench(t, "msdp = { local_address = '10.0.0.1', peer = [{ address = '10.0.0.2', rewrite_rp = true }] }\n")
	b.SetBGPSynced(b.now, true)
	n := mvpnsa.NLRI{Type: mvpnsa.SPMSI, RD: rd(7), Source: ip("10.0.0.7"), Group: ip("224.0.0.254"), Originator: ip("192.0.2.7")}
	attrs := advert.Common(b.config).Attrs()
	attrs.ASPathLen = 1
	b.route(wire.MVPN(n), attrs)
	b.expect(0)
	b.route(flowRoute(mvpnsa.SourceActive, rd(2), remote), pathWithRP(ip("10.2.9.1")))
	b.sa(ip("10.2.9.1"), remote)
	b.expect(10*time.Second, "SA 10.2.0.1, RP 10.0.0.1")
	b.expectDrops(drop.Echo, 1)
}
