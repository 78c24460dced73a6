package interop

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	gobgpapi "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	gobgplog "github.com/osrg/gobgp/v3/pkg/log"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/server"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

const announcingVPN = `
[[vpn]]
name = "blue"
rd = "65000:1"
route_targets = "65000:1"
upstream = { announce = true, announce_as = "unicast", local = [{ prefix = "10.1.0.0/16" }] }
joins.static = [{ source = "10.2.0.1", group = "232.1.1.1" }]
`

func staysUp(t *testing.T, g *lab.Gateway) {
	t.Helper()
	g.WaitUp(1)
	resets := g.Peers("")[0].Resets
	lab.Throughout(t, 7*time.Second, "BGP is up, over two hold times", func() bool {
		p := g.Peers("")[0]
		return p.State == api.Established && p.Resets == resets && p.HoldTime == 3
	})
}

//rfc:4724 [4.2] A restarting peer's routes stay until End-of-RIB, a withdrawal or a timer ends them
//rfc:2385 TCP-MD5
//rfc:4364 RDs and VPN-IPv4 routes
func TestFRRBGP(t *testing.T) {
	t.Parallel()
	for name, tt := range map[string]struct{ asn, ours, theirs string }{
		"iBGP":              {asn: "65000"},
		"eBGP with TCP-MD5": {"4200000000", "password = 'secret'\nttl_security = 1", " neighbor 192.0.2.1 password secret\n neighbor 192.0.2.1 ttl-security hops 1"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ours, theirs := lab.NewHost(t), lab.NewHost(t)
			lab.Link(t, ours, "core 192.0.2.1/24", theirs, "core 192.0.2.2/24")
			frr := lab.StartFRR(t, theirs, "bgpd", fmt.Sprintf(`route-map blue permit 1
 set extcommunity rt 65000:1
router bgp %s
 bgp router-id 192.0.2.2
 no bgp ebgp-requires-policy
 no bgp default ipv4-unicast
 no bgp network import-check
 bgp graceful-restart
 bgp graceful-restart preserve-fw-state
 neighbor 192.0.2.1 remote-as 65000
%s
 address-family ipv4 vpn
  neighbor 192.0.2.1 activate
  network 10.2.0.0/16 rd 65000:2 label 100 route-map blue
  network 10.3.0.0/16 rd 65000:3 label 100
`, tt.asn, tt.theirs))
			config := fmt.Sprintf("[bgp]\nasn = 65000\nrouter_id = '192.0.2.1'\nend_of_rib_delay = 3\n[[bgp.peer]]\naddress = '192.0.2.2'\nasn = %s\nhold_time = 3\nconnect_retry = 0.5\n%s\n", tt.asn, tt.ours)
			g := lab.StartGateway(t, ours, config+announcingVPN)
			// Just after its start FRR may close a connection that it has let come up. It has sent no route on such a one.
			lab.Eventually(t, "FRR has sent its prefix", func() bool { return g.VPN().Prefixes == 1 })
			staysUp(t, g)
			const ourRoute = "show bgp ipv4 vpn 10.1.0.0/16"
			frr.WaitFor(ourRoute, "RT:65000:1", "Remote label: 3")
			lab.Eventually(t, "only the imported prefix is kept", func() bool { return len(g.Routes("peer=192.0.2.2&source=10.2.0.0/15")) == 1 })
			if join := g.Joins("")[0]; join.Reason.Name != "no_route_import" || join.Prefix.String() != "10.2.0.0/16" {
				t.Errorf("FRR sets no VRF Route Import, but the join is %+v", join)
			}

			// FRR keeps our route while we restart, and drops at End-of-RIB what we have not repeated.
			g.Stop(syscall.SIGKILL)
			frr.WaitFor(ourRoute, "stale")
			g.Write(config + strings.Replace(announcingVPN, "10.1.0.0", "10.4.0.0", 1))
			g.Restart()
			frr.WaitFor("show bgp ipv4 vpn", "10.4.0.0/16")
			lab.Eventually(t, "FRR has dropped the stale route", func() bool { return !strings.Contains(frr.Show("show bgp ipv4 vpn"), "10.1.0.0/16") })

			// And we keep FRR's.
			lab.Eventually(t, "FRR's prefix is back", func() bool { return g.VPN().Prefixes == 1 })
			frr.Stop(syscall.SIGKILL)
			g.WaitUp(0)
			lab.Eventually(t, "FRR's prefix is stale", func() bool { return g.Peers("")[0].StaleRoutes == 1 && g.VPN().Prefixes == 1 })
		})
	}
}

//rfc:4684 [5, 6] A peer gets only the targets that it asks for, and a change takes effect
//rfc:2385 TCP-MD5
func TestGoBGP(t *testing.T) {
	t.Parallel()
	for name, password := range map[string]string{"plain": "", "with TCP-MD5": "secret"} {
		// StartBgp writes globals that every server reads. The subtests wait in lab.NewPlant until all servers have started.
		idle := startGoBGP(t)
		t.Run(name, func(t *testing.T) {
			p := lab.NewPlant(t)
			var key string
			if password != "" {
				key = "password = '" + password + "'"
			}
			config := p.Speaker(1) + p.Peer(2, "passive = true", "hold_time = 3", key)
			g := p.Start(config, announcingVPN)
			peer := connectGoBGP(t, idle, p, password)
			staysUp(t, g)

			// Without the peer asking for our target, it gets no route; without our asking, we get none.
			peer.announce(2, "10.2.0.0", 1)
			peer.announce(3, "10.3.0.0", 7)
			lab.Eventually(t, "the join follows GoBGP's route", func() bool { return g.Joins("")[0].RD == "65000:2" })
			// GoBGP has no MCAST-VPN, so the join is made and goes nowhere.
			if join := g.Joins("")[0]; join.Reason.Name != "family_not_agreed" || !slices.Equal(join.Targets, []string{"target:192.0.2.2:9"}) {
				t.Errorf("%+v", join)
			}
			if got := peer.received(); len(got) != 0 || g.Metric(`sagw_drops_total{reason="not_imported"`) != 0 {
				t.Errorf("routes crossed that nobody asked for: %v", got)
			}
			peer.add(bgp.NewRouteTargetMembershipNLRI(65000, bgp.NewTwoOctetAsSpecificExtended(bgp.EC_SUBTYPE_ROUTE_TARGET, 65000, 1, true)))
			lab.Eventually(t, "GoBGP has our prefix", func() bool { return slices.Equal(peer.received(), []string{"65000:1:10.1.0.0/16"}) })
			g.Reload(config + strings.Replace(announcingVPN, `route_targets = "65000:1"`, `route_targets = ["65000:1", "65000:7"]`, 1))
			lab.Eventually(t, "the new target's prefix has come", func() bool { return g.VPN().Prefixes == 2 })
		})
	}
}

type goBGP struct {
	*server.BgpServer
	t *testing.T
	p lab.Plant
}

var vpn4 = &gobgpapi.Family{Afi: gobgpapi.Family_AFI_IP, Safi: gobgpapi.Family_SAFI_MPLS_VPN}

// startGoBGP returns a server without peers. No other server may have a peer or a route yet.
func startGoBGP(t *testing.T) *server.BgpServer {
	logger := gobgplog.NewDefaultLogger()
	logger.SetLevel(gobgplog.ErrorLevel)
	s := server.NewBgpServer(server.LoggerOption(logger))
	go s.Serve()
	t.Cleanup(s.Stop)
	lab.Check(t, s.StartBgp(t.Context(), &gobgpapi.StartBgpRequest{Global: &gobgpapi.Global{Asn: 65000, RouterId: "192.0.2.2", ListenPort: -1}}))
	return s
}

// connectGoBGP makes the plant's first gateway a peer of s.
func connectGoBGP(t *testing.T, s *server.BgpServer, p lab.Plant, password string) goBGP {
	peer := &gobgpapi.Peer{
		Conf:      &gobgpapi.PeerConf{NeighborAddress: p.Addr(101).String(), PeerAsn: 65000, AuthPassword: password},
		Transport: &gobgpapi.Transport{LocalAddress: p.Addr(102).String(), RemotePort: lab.BGPPort},
		Timers:    &gobgpapi.Timers{Config: &gobgpapi.TimersConfig{ConnectRetry: 1}},
	}
	for _, family := range []*gobgpapi.Family{vpn4, {Afi: gobgpapi.Family_AFI_IP, Safi: gobgpapi.Family_SAFI_ROUTE_TARGET_CONSTRAINTS}} {
		peer.AfiSafis = append(peer.AfiSafis, &gobgpapi.AfiSafi{Config: &gobgpapi.AfiSafiConfig{Family: family, Enabled: true}})
	}
	lab.Check(t, s.AddPeer(t.Context(), &gobgpapi.AddPeerRequest{Peer: peer}))
	return goBGP{s, t, p}
}

func (g goBGP) add(nlri bgp.AddrPrefixInterface, attrs ...bgp.PathAttributeInterface) {
	attrs = append(attrs, bgp.NewPathAttributeOrigin(0), bgp.NewPathAttributeMpReachNLRI("192.0.2.2", []bgp.AddrPrefixInterface{nlri}))
	path, err := apiutil.NewPath(nlri, false, attrs, time.Now())
	lab.Check(g.t, err)
	_, err = g.AddPath(g.t.Context(), &gobgpapi.AddPathRequest{Path: path})
	lab.Check(g.t, err)
}

func (g goBGP) announce(rd uint32, prefix string, target uint32) {
	g.add(bgp.NewLabeledVPNIPAddrPrefix(16, prefix, *bgp.NewMPLSLabelStack(100), bgp.NewRouteDistinguisherTwoOctetAS(65000, rd)),
		bgp.NewPathAttributeExtendedCommunities([]bgp.ExtendedCommunityInterface{
			bgp.NewTwoOctetAsSpecificExtended(bgp.EC_SUBTYPE_ROUTE_TARGET, 65000, target, true),
			bgp.NewTwoOctetAsSpecificExtended(bgp.EC_SUBTYPE_SOURCE_AS, 65000, 0, true),
			bgp.NewIPv4AddressSpecificExtended(bgp.EC_SUBTYPE_VRF_ROUTE_IMPORT, "192.0.2.2", 9, true),
		}))
}

func (g goBGP) received() (prefixes []string) {
	request := &gobgpapi.ListPathRequest{TableType: gobgpapi.TableType_ADJ_IN, Name: g.p.Addr(101).String(), Family: vpn4}
	lab.Check(g.t, g.ListPath(g.t.Context(), request, func(d *gobgpapi.Destination) { prefixes = append(prefixes, d.Prefix) }))
	return prefixes
}
