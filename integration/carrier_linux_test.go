package integration

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/host/sockets"
	"sagw/internal/operator/api"
)

func (p plant) reflector(n int, clients ...int) *lab.Gateway {
	config := p.speaker(n, "restart_time = 2")
	for _, client := range clients {
		config += p.peer(client, "route_reflector_client = true", "passive = true")
	}
	return p.start(config)
}

//rfc:4724 [4.1] After our restart, End-of-RIB waits until the routes are back
func TestThreeGatewaysBehindReflectors(t *testing.T) {
	p := newPlant(t)
	first, second := p.reflector(8, 1, 2, 3), p.reflector(9, 1, 2, 3)
	var gateways []*lab.Gateway
	for n := 1; n <= 3; n++ {
		vpn := p.vpn(n)
		if n == 2 {
			vpn = strings.Replace(vpn, "advertise_interval = 0.5\nsa_hold_time = 3", "", 1) // so that any SA is a triggered one
		}
		if n == 3 {
			vpn = strings.Replace(vpn, "route_targets = '65000:1'", "export_targets = '65000:1'\nimport_targets = '65000:3'", 1)
		}
		gateways = append(gateways, p.start(p.speaker(n), p.peer(8), p.peer(9), vpn))
	}
	rps := []*lab.CRP{p.crp(1), p.crp(2), p.crp(3)}
	first.WaitUp(3)
	second.WaitUp(3)
	rps[0].Announce(lab.NthFlow(1))
	rps[2].Announce(lab.NthFlow(3))
	rps[0].WaitFor(t, lab.NthFlow(3), p.Addr(3))
	lab.Eventually(t, "gateway 2 has both sources by both reflectors", func() bool {
		return len(gateways[1].SourceRoutes("")) == 4 && len(rps[1].HeardSince(time.Time{})) == 2
	})
	isReceived := func(r api.Route) bool { return r.VPN == "" }
	if routes := gateways[2].Routes(""); len(routes) != 2 || slices.ContainsFunc(routes, isReceived) { // its own source and address
		t.Errorf("RT Constraint let through %+v", routes)
	}

	before := gateways[1].Peers("vpn=blue")[2].Sent["source_active"]
	first.Stop(syscall.SIGKILL)
	lab.Eventually(t, "the lost reflector's routes have gone", func() bool { return len(gateways[1].SourceRoutes("")) == 2 })
	if after := gateways[1].Peers("vpn=blue")[2].Sent["source_active"]; after != before || gateways[1].VPN().Sources != 2 {
		t.Errorf("losing a reflector caused %d SA messages", after-before)
	}

	// The other is killed too, and comes back at once: it must hear all clients before it tells any that it is done.
	events := gateways[1].Watch()
	second.Stop(syscall.SIGKILL)
	second.Restart()
	lab.Eventually(t, "the reflector's routes are fresh again", func() bool {
		peer := gateways[1].Peers("")[1]
		return peer.Resets == 1 && peer.State == "established" && peer.StaleRoutes == 0
	})
	if strings.Contains(events.Output(), "source_removed") {
		t.Errorf("the reflector's restart was noticed:\n%s", events.Output())
	}
}

//rfc:4724 [4.1] After our restart, End-of-RIB waits until the routes are back
func TestRestartWithdrawsNoLiveSource(t *testing.T) {
	p := newPlant(t)
	a, b, rpA, _ := p.pair()
	events := b.Watch()
	for i, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGUSR2} {
		stopped := lab.NthFlow(i + 1)
		rpA.Announce(camera, stopped)
		b.WaitSources(2)
		a.Stop(signal)
		rpA.Announce(camera)
		a.Restart() // over a stale control socket, after SIGKILL
		b.WaitSources(1)
	}
	if removed := strings.Count(events.Output(), "source_removed (10.1.0.10"); removed != 0 || b.Sources("")[0].Source != camera.Source {
		t.Errorf("a live source was withdrawn:\n%s", events.Output())
	}
	if code := a.Stop(syscall.SIGTERM); code != 0 {
		t.Errorf("exit code %d", code)
	}
	b.WaitSources(0)
	expectText(t, b.CLI("show", "peers"), "received NOTIFICATION 6/2|connection refused")
}

//rfc:6515 [2] A PE address's family follows from its length, not from the AFI
//rfc:6515 [3] VRF Route Import with an IPv6 address
//rfc:7716 [2.1] Routes of the global table have RD 0
//rfc:7716 [2.2, 2.9] A join's target names the upstream router, with the number 0
//rfc:7716 [2.3.1] Prefixes carry VRF Route Import and Source AS
//rfc:7716 [2.5.1] A join needs no I-PMSI route
func TestGlobalTableOverIPv6(t *testing.T) {
	t.Parallel()
	hosts := []lab.Host{lab.NewHost(t), lab.NewHost(t)}
	lab.Link(t, hosts[0], "core 2001:db8::1/64", hosts[1], "core 2001:db8::2/64")
	capture := lab.StartCapture(t, hosts[1])
	start := func(n int, more string) (*lab.Gateway, *lab.CRP) {
		return lab.StartGateway(t, hosts[n-1], fmt.Sprintf(`
[bgp]
asn = 6500%[1]d
router_id = "192.0.2.%[1]d"
next_hop = "2001:db8::%[1]d"
parallel_sessions = true
peer = [{ address = "2001:db8::%[2]d", asn = 6500%[2]d, password = "secret", ttl_security = 1, connect_retry = 0.5 }]
[[vpn]]
name = "internet"
global_table = true
%[3]s
[vpn.msdp]
local_address = "127.0.0.9"
%[4]speer = [{ address = "127.0.0.%[1]d" }]`, n, 3-n, more, quickMSDP)), lab.StartCRP(t, hosts[n-1], ip(fmt.Sprint("127.0.0.", n)), endpoint("127.0.0.9:639"))
	}
	a, rpA := start(1, `upstream = { announce = true, local = [{ prefix = "10.1.0.0/16" }] }`)
	b, rpB := start(2, `joins.static = [{ group = "239.1.1.1" }]`)
	rpA.Announce(camera)
	rpB.WaitFor(t, camera, rpA.RP)
	lab.Eventually(t, "the join has crossed", func() bool { return len(a.Joins("")) == 1 })
	expectText(t, b.CLI("show", "routes"),
		`source_active +0:0 +\(10.1.0.10, 239.1.1.1\) +2001:db8::1 .*internet +rp-address:127.0.0.1 AS path 65001$`,
		`ipv4_multicast +prefix +0:0 +10.1.0.0/16 +2001:db8::1 .*source-as:65001 route-import:\[2001:db8::1\]:0 AS path 65001$`,
		`source_tree_join +0:0 +\(10.1.0.10, 239.1.1.1\) AS 65001 +2001:db8::2 .*target:\[2001:db8::1\]:0$`)
	capture.ExpectBGP([]string{"bgp.mcast_vpn_nlri_route_type=5"}, "ipv6.tclass.dscp=48", "ipv6.hlim=255", "bgp.mcast_vpn_nlri_rd=0000000000000000",
		"bgp.update.path_attribute.mp_reach_nlri.afi=1", "bgp.update.path_attribute.mp_reach_nlri.next_hop=1020010db8000000000000000000000001")
}

//rfc:3618 [11] The lower address connects, and the higher listens
//rfc:3618 [18] TCP-MD5; no session if only one side has it
func TestMSDPAdmission(t *testing.T) {
	p := newPlant(t)
	g := p.start(p.speaker(1), p.vpn(1), "password = 'secret'\n", p.Expand("[[vpn.msdp.peer]]\naddress = '@.102'\nport = 1639\npassword = 'other'\n"))
	if !lab.Dial(t, lab.Loopback, p.Addr(7), p.msdpOf(1)).Closed() || g.VPN().Drops["unknown_peer"] != 1 {
		t.Error("a stranger was not turned away")
	}
	for _, password := range []string{"", "wrong", "secret"} {
		if _, err := lab.TryDial(t, lab.Loopback, p.Addr(1), p.msdpOf(1), sockets.Security{Password: password}); (err == nil) != (password == "secret") {
			t.Errorf("with the password %q: %v", password, err)
		}
	}
	p.start(p.speaker(2), strings.Replace(p.vpn(2), p.Addr(2).String(), p.Addr(101).String(), 1), "password = 'other'\n").WaitUp(1)
}

//rfc:5082 TTL security
func TestTTLSecurity(t *testing.T) {
	p := newPlant(t)
	g := p.start(p.speaker(1), p.peer(2, "passive = true", "ttl_security = 1"))
	far, err := net.DialTCP("tcp4", &net.TCPAddr{IP: p.Addr(102).AsSlice()}, net.TCPAddrFromAddrPort(p.firstBGP())) // with the usual TTL
	lab.Check(t, err)
	if _, err := lab.NewConn(t, far).ReadBGP(); err == nil {
		t.Error("a distant peer was sent an OPEN")
	}
	conn := lab.Dial(t, lab.Loopback, p.Addr(102), p.firstBGP())
	_, err = conn.ReadBGP()
	lab.Check(t, err)
	lab.SetTTL(t, conn, 254)
	conn.Send(lab.BGPOpen(p.Addr(102), 0), lab.BGPKeepAlive)
	lab.Throughout(t, time.Second, "a peer two hops away is not heard", func() bool { return g.Peers("")[0].State == "opensent" })
	lab.SetTTL(t, conn, 255) // TCP sends the same bytes again
	g.WaitUp(1)
}

// Each VPN has the same addresses on both sides. The second imports the first's sources, but not the reverse.
const overlappingVPN = `
[[vpn]]
name = "%s"
rd = "65000:%d"
route_targets = "65000:%[2]d"
import_targets = "65000:1"
%s
pim = {}
rp = [{ address = "172.16.0.9" }]
[vpn.msdp]
local_address = "172.16.0.9"
` + quickMSDP + `peer = [{ address = "172.16.0.1" }]
`

// checkOverlap takes a gateway with VPNs blue and red, and their two sites.
func checkOverlap(t *testing.T, g *lab.Gateway, sites ...lab.Host) {
	var rps []*lab.CRP
	for i, site := range sites {
		rps = append(rps, lab.StartCRP(t, site, ip("172.16.0.1"), endpoint("172.16.0.9:639")))
		rps[i].AnnounceAs(ip(fmt.Sprint("172.16.1.", i+1)), lab.NthFlow(i+1))
	}
	rps[1].WaitFor(t, lab.NthFlow(1), ip("172.16.1.1"))
	g.WaitSources(3)
	newDR(t, sites[1], false).register(ip("172.16.0.1"), ip("172.16.0.9"), camera.Source, camera.Group)
	g.WaitSources(4)
	if heard := rps[0].HeardSince(time.Time{}); len(heard) != 0 || len(g.Sources("vpn=blue")) != 1 {
		t.Errorf("blue has learned of red's sources: %v", heard)
	}
}

func TestVPNsInNamespaces(t *testing.T) {
	t.Parallel()
	blue, red, sites := lab.NewHost(t), lab.NameHost(t), []lab.Host{lab.NewHost(t), lab.NewHost(t)}
	lab.Link(t, blue, "site 172.16.0.9/24", sites[0], "site 172.16.0.1/24")
	g := lab.StartGateway(t, lab.NewHost(t), coreConfig(1)+
		fmt.Sprintf(overlappingVPN, "blue", 1, "netns = '"+blue.Namespace+"'")+fmt.Sprintf(overlappingVPN, "red", 2, "netns = '"+red.Namespace+"'"))
	expectText(t, g.CLI("show", "vpns"), "^blue .* up ", `^red .* incomplete .*\n  Problem: network namespace .* does not exist`)
	waitUp := func(want ...bool) {
		lab.Eventually(t, fmt.Sprint("the VPNs are up: ", want), func() bool { vpns := g.VPNs(); return slices.Equal([]bool{vpns[0].Up, vpns[1].Up}, want) })
	}
	lab.Link(t, red.Create(t), "site 172.16.0.9/24", sites[1], "old 172.16.0.1/24")
	waitUp(true, true)
	sites[1].Shell(t, "ip link delete old; ip netns delete "+red.Namespace)
	lab.Eventually(t, "the namespace is missed", func() bool { return !g.VPNs()[1].Up })
	lab.Link(t, red.Create(t), "site 172.16.0.9/24", sites[1], "site 172.16.0.1/24")
	waitUp(true, true)
	checkOverlap(t, g, sites...)
}

func TestKernelVPNsInVRFs(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	host, sites := lab.NewHost(t), []lab.Host{lab.NewHost(t), lab.NewHost(t)}
	config := coreConfig(1) + fmt.Sprintf(overlappingVPN, "blue", 1, "vrf = 'blue'") + fmt.Sprintf(overlappingVPN, "red", 2, "vrf = 'red'")
	g := lab.StartGateway(t, host, strings.NewReplacer("vrf = 'red'\npim = {}", "vrf = 'red'\npim.interfaces = 'to-red'").Replace(config))
	expectText(t, g.CLI("show", "vpns"), "VRF device red does not exist")
	for i, name := range []string{"blue", "red"} {
		lab.Link(t, host, "to-"+name, sites[i], "site 172.16.0.1/24")
		host.Shell(t, "ip link add %s up type vrf table %d; ip link set to-%[1]s master %[1]s; ip addr add 172.16.0.9/24 dev to-%[1]s", name, 10+i)
	}
	checkOverlap(t, g, sites...)
	newNeighbor(t, sites[1], "site", ip("172.16.0.1"))
	g.WaitUp(3)
}
