package interop

import (
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/pim"
)

// quickFRRRetry has FRR connect after 1 s, and not 30 s.
const quickFRRRetry = "ip msdp timers 60 75 1\n"

// firstHopAddress is on the LAN of FRR's sources.
const firstHopAddress = "10.1.0.2"

// registerWith makes a flow one of FRR's own sources, which needs no multicast routing in the kernel.
func registerWith(t *testing.T, frr *lab.FRR, firstHop lab.DR, rp netip.Addr, flow lab.Flow) {
	t.Helper()
	register := pim.Packet{Source: lab.IP(firstHopAddress), Destination: rp, Message: &pim.Register{Source: flow.Source, Group: flow.Group}}
	lab.Eventually(t, "FRR has taken the Register", func() bool {
		lab.Check(t, firstHop.Conn.Write(register))
		return frr.RPOf(flow) != ""
	})
}

// Without multicast routing in the kernel FRR sees no sources itself, so a scripted RP behind it announces them.
//
//rfc:3618 [11] The lower address connects, and the higher listens
//rfc:3618 [12.1, 12.2.1] The format of an SA; reserved bits and encapsulated data are stepped over
//rfc:9081 [3, 5] The format of the RP-address community
//rfc:9081 [3] A received route becomes an SA with the route's RP
func TestSourceCrossesBetweenTwoFRRs(t *testing.T) {
	t.Parallel()
	siteA, hostA, hostB, siteB := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, siteA, "site 172.16.1.9/24 172.16.1.5/24", hostA, "site 172.16.1.1/24")
	lab.Link(t, hostA, "core 192.0.2.1/24", hostB, "core 192.0.2.2/24")
	lab.Link(t, hostB, "site 172.16.2.1/24", siteB, "site 172.16.2.9/24")
	siteB.Shell(t, "ip route add 172.16.1.0/24 via 172.16.2.1")
	capture := lab.StartCapture(t, hostB)
	lab.StartFRRAsRP(t, siteA, 1, 1, 5)
	far := lab.StartFRRAsRP(t, siteB, 2, 1)
	a, b := lab.StartGateway(t, hostA, lab.CoreConfig(1, 2)+lab.SiteConfig(1, 1)), lab.StartGateway(t, hostB, lab.CoreConfig(2, 1)+lab.SiteConfig(2, 1))
	a.WaitUp(2)
	b.WaitUp(2)

	rp := lab.StartCRP(t, siteA, lab.IP("172.16.1.5"), lab.Endpoint("172.16.1.9:639"))
	rp.Announce(lab.Camera)
	lab.Eventually(t, "the far FRR has the source with its RP", func() bool { return far.RPOf(lab.Camera) == "172.16.1.5" })
	rp.Announce()
	b.WaitSources(0)
	a.Stop(syscall.SIGTERM)

	flow := []string{
		"bgp.mcast_vpn_nlri_route_type=5", "bgp.mcast_vpn_nlri_length=18", "bgp.mcast_vpn_nlri_rd=0000fde80000000b",
		"bgp.mcast_vpn_nlri_source_length=32", "bgp.mcast_vpn_nlri_source_addr_ipv4=10.1.0.10",
		"bgp.mcast_vpn_nlri_group_length=32", "bgp.mcast_vpn_nlri_group_addr_ipv4=239.1.1.1",
	}
	capture.ExpectBGP([]string{flow[0], "bgp.update.path_attribute.type_code=14"}, append(flow,
		"ip.src=192.0.2.1", "ip.dsfield.dscp=48", "bgp.update.path_attribute.type_code=14,1,2,5,16",
		"bgp.update.path_attribute.mp_reach_nlri.afi=1", "bgp.update.path_attribute.mp_reach_nlri.safi=5",
		"bgp.update.path_attribute.mp_reach_nlri.next_hop=04c0000201", "bgp.update.path_attribute.origin=0",
		"bgp.update.path_attribute.local_pref=100", "bgp.ext_com.type=0x00,0x01", "bgp.ext_com.stype_tr_as2=0x02",
		"bgp.ext_com.value_as2=65000", "bgp.ext_com.value_an4=100", "bgp.ext_com.stype_tr_IP4=0x20",
		"bgp.ext_com.value_IP4=172.16.1.5", "bgp.ext_com.value_an2=0")...)
	capture.ExpectBGP([]string{flow[0], "bgp.update.path_attribute.type_code=15"}, append(flow, "ip.src=192.0.2.1")...)
	capture.ExpectBGP([]string{"bgp.mcast_vpn_nlri_route_type=3", "bgp.update.path_attribute.type_code=14", "ip.src=192.0.2.1"},
		"bgp.mcast_vpn_nlri_rd=0000fde80000000b", "bgp.mcast_vpn_nlri_source_addr_ipv4=172.16.1.1",
		"bgp.mcast_vpn_nlri_group_addr_ipv4=224.0.0.254", "bgp.update.path_attribute.pmsi.tunnel.type=0")
	capture.Expect("msdp.type == 1", "ip.src=172.16.2.1", "ip.dsfield.dscp=48", "msdp.length=20", "msdp.sa.entry_count=1",
		"msdp.sa.rp_addr=172.16.1.5", "msdp.sa.reserved=0x000000", "msdp.sa.sprefix_len=32", "msdp.sa.group_addr=239.1.1.1", "msdp.sa.src_addr=10.1.0.10")
	capture.Expect("bgp.notify.minor_error_cease == 2", "ip.src=192.0.2.1", "bgp.notify.major_error=6")
	if bad := capture.Fields("(bgp || msdp) && (_ws.malformed || _ws.expert.severity == error)", "_ws.expert.message"); len(bad) > 0 {
		t.Errorf("tshark complains: %v", bad)
	}
}

func TestDualHomedSite(t *testing.T) {
	lab.Long(t)
	t.Parallel()
	site, core, router, remote := lab.NewLAN(t), lab.NewLAN(t), lab.NewHost(t), lab.NewHost(t)
	site.Attach(t, router, "site 172.16.1.9/24 172.16.1.5/24")
	router.Shell(t, "ip route add 172.16.3.0/24 via 172.16.1.1")
	core.Attach(t, remote, "core 192.0.2.3/24")
	remote.Shell(t, "ip addr add 172.16.3.1/32 dev lo; ip addr add 172.16.3.2/32 dev lo")
	frr := lab.StartFRRAsRP(t, router, 1, 1, 2, 5)
	var pair []*lab.Gateway
	for n := 1; n <= 2; n++ {
		h := lab.NewHost(t)
		site.Attach(t, h, fmt.Sprintf("site 172.16.1.%d/24", n))
		core.Attach(t, h, fmt.Sprintf("core 192.0.2.%d/24", n))
		config := strings.Replace(lab.CoreConfig(n, 3-n, 3), "[[bgp.peer]]", "restart_time = 2\nend_of_rib_delay = 0\n[[bgp.peer]]", 1)
		pair = append(pair, lab.StartGateway(t, h, config+lab.SiteConfig(1, n)))
	}
	far := lab.StartGateway(t, remote, lab.CoreConfig(3, 1, 2)+strings.Replace(lab.SiteConfig(3, 2), "172.16.3.9", "172.16.3.1", 1))
	localRP, farRP := lab.StartCRP(t, router, lab.IP("172.16.1.5"), lab.Endpoint("172.16.1.9:639")), lab.StartCRP(t, remote, lab.IP("172.16.3.1"), lab.Endpoint("172.16.3.2:639"))
	pair[0].WaitUp(3)
	pair[1].WaitUp(3)

	localRP.Announce(lab.Camera)
	lab.Eventually(t, "both gateways announce their site's source", func() bool { return len(far.Routes("source=10.1.0.10")) == 2 })

	// FRR passes the first gateway's SA on to the second, which must not make a route of it.
	visitor := lab.NthFlow(1)
	farRP.Announce(visitor)
	lab.Eventually(t, "the second gateway has heard an echo", func() bool { return pair[1].VPN().Drops["echo"] > 0 })
	if frr.RPOf(visitor) != "172.16.3.1" || len(far.Routes("source=10.0.0.1")) != 1 {
		t.Errorf("FRR has RP %q; routes: %+v", frr.RPOf(visitor), far.Routes("source=10.0.0.1"))
	}
	farRP.Announce()
	pair[1].WaitSources(1)

	pair[0].Stop(syscall.SIGKILL)
	lab.Throughout(t, 4*time.Second, "the far site has the source", func() bool { return len(far.Sources("source=10.1.0.10")) == 1 })
	if routes := far.SourceRoutes(""); len(routes) != 1 || routes[0].NextHop != lab.IP("192.0.2.2") {
		t.Errorf("after the restart time: %+v", routes)
	}
	farRP.WaitFor(t, lab.Camera, lab.IP("172.16.1.5"))
	localRP.Announce()
	far.WaitSources(0)
}

func meshMemberConfig(n int) string {
	config := fmt.Sprintf("interface site\n ip pim\nip msdp timers 60 75 1\nip msdp mesh-group core source 172.16.0.%d\n", n)
	for _, other := range []int{11, 12, 13} {
		if other != n {
			config += fmt.Sprintf("ip msdp mesh-group core member 172.16.0.%d\n", other)
		}
	}
	return config + fmt.Sprintf("ip msdp peer 10.255.0.%d source 172.16.0.%d\n", n-10, n)
}

// Each of three FRRs in a mesh has a scripted RP behind it, with one source. The third FRR gives way to a gateway.
func TestImportedConfigReplacesAMeshMember(t *testing.T) {
	t.Parallel()
	lan := lab.NewLAN(t)
	var hosts []lab.Host
	var members []*lab.FRR
	var rps []*lab.CRP
	for n := 1; n <= 3; n++ {
		h := lab.NewHost(t)
		lan.Attach(t, h, fmt.Sprintf("site 172.16.0.%d/24", 10+n))
		h.Shell(t, "ip addr add 10.255.0.%d/32 dev lo", n)
		for _, other := range []int{n%3 + 1, (n+1)%3 + 1} { // FRR checks peer-RPF within a mesh group, too
			h.Shell(t, "ip route add 10.255.0.%d via 172.16.0.%d", other, 10+other)
		}
		hosts = append(hosts, h)
		members = append(members, lab.StartFRR(t, h, "pimd", meshMemberConfig(10+n)))
		rp := lab.StartCRP(t, h, lab.IP(fmt.Sprint("10.255.0.", n)), lab.Endpoint(fmt.Sprintf("172.16.0.%d:639", 10+n)))
		rp.Announce(lab.NthFlow(n))
		rps = append(rps, rp)
	}
	caches := func() (rps []string) {
		for _, m := range members[:2] {
			for n := 1; n <= 3; n++ {
				rps = append(rps, m.RPOf(lab.NthFlow(n)))
			}
		}
		return rps
	}
	want := slices.Repeat([]string{"10.255.0.1", "10.255.0.2", "10.255.0.3"}, 2)
	lab.Eventually(t, "the mesh has all three sources", func() bool { return slices.Equal(caches(), want) })

	saved := lab.WriteFile(t, lab.TempDir(t), "frr.conf", members[2].Show("show running-config")+"router bgp 65000\n bgp router-id 192.0.2.3\n")
	imported, err := exec.Command(lab.Binary(t), "import", saved).Output()
	lab.Check(t, err)
	members[2].Stop(syscall.SIGTERM)
	replaced := time.Now()
	g := lab.StartGateway(t, hosts[2], string(imported))
	g.WaitUp(3)
	g.WaitSources(3)

	// The caches would outlast the test by themselves, so a new source shows that they are still being fed.
	rps[2].Announce(lab.NthFlow(3), lab.Camera)
	for _, m := range members[:2] {
		lab.Eventually(t, "FRR learns through the gateway", func() bool { return m.RPOf(lab.Camera) == "10.255.0.3" })
	}
	lab.Eventually(t, "the RP behind the gateway hears the others' sources", func() bool { return len(rps[2].HeardSince(replaced)) == 2 })
	if got := caches(); !slices.Equal(got, want) {
		t.Errorf("the other members' caches have RPs %v, want %v", got, want)
	}
}
