package kernel

import (
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/pim"
)

func forwardingVPN(name string, site, vni int, home lab.Host, more ...string) string {
	return fmt.Sprintf("[[vpn]]\nname = '%s'\nrd = '%d:%d'\nroute_targets = '%[2]d:0'\nnetns = '%[4]s'\npim.interfaces = 'site'\nforwarding.vni = %[5]d\n%s\n",
		name, vni, site, home.Namespace, vni+site, strings.Join(more, "\n"))
}

const (
	anycastRP    = "rp = [{ address = '10.9.9.9' }]"
	sourcePrefix = "upstream = { announce = true, local = [{ prefix = '10.1.0.0/16' }] }"
)

// queuedAtRouter is how many packets the kernel keeps while FRR has no entry for them. A gap may follow those.
const queuedAtRouter = 4

// routedSite makes an end host, and a host h that routes between it on "lan" and a gateway's VPN on "site".
func routedSite(t *testing.T, n int, vpn lab.Host) (end, h lab.Host) {
	end, h = lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, end, fmt.Sprintf("lan 10.%d.0.10/24", n), h, fmt.Sprintf("lan 10.%d.0.1/24", n))
	lab.Link(t, h, fmt.Sprintf("site 172.16.%d.2/24", n), vpn, fmt.Sprintf("site 172.16.%d.1/24", n))
	end.Shell(t, "ip route add default via 10.%d.0.1", n)
	h.Shell(t, "echo 1 > /proc/sys/net/ipv4/ip_forward; ip route add 10.0.0.0/8 via 172.16.%d.1", n)
	vpn.Shell(t, "ip addr add 10.9.9.9/32 dev lo; ip route add 10.%d.0.0/16 via 172.16.%[1]d.2", n)
	return end, h
}

// router makes FRR the router of such a site. Every gateway is the RP.
func router(t *testing.T, n int, vpn lab.Host) (end lab.Host, frr *lab.FRR) {
	end, h := routedSite(t, n, vpn)
	return end, lab.StartFRR(t, h, "pimd", "interface lan\n ip pim\n ip igmp\ninterface site\n ip pim\n ip pim hello 1\nip pim rp 10.9.9.9 224.0.0.0/4\n")
}

// twoSites are gateway a at the source's site and b at the receiver's. In VPN blue each site has an FRR router. VPN red
// joins the same flows statically, and must get none of blue's packets.
type twoSites struct {
	a, b                        *lab.Gateway
	blueA, redA                 lab.Host // the VPNs' namespaces at gateway a
	sender, receiver, redViewer lab.Host
	firstHop                    *lab.FRR
}

func startTwoSites(t *testing.T) *twoSites {
	s := &twoSites{blueA: lab.NewHost(t), redA: lab.NewHost(t), redViewer: lab.NewHost(t)}
	hostA, hostB := lab.NewHost(t), lab.NewHost(t)
	blueB, redB := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, hostA, "core 192.0.2.1/24", hostB, "core 192.0.2.2/24")
	lab.Link(t, s.redA, "site 10.1.0.1/24", s.redViewer, "unused")
	lab.Link(t, redB, "site 10.2.0.1/24", s.redViewer, "lan 10.2.0.10/24")
	s.sender, s.firstHop = router(t, 1, s.blueA)
	s.receiver, _ = router(t, 2, blueB)

	const staticJoins = "joins.static = [{ source = '10.1.0.10', group = '239.1.1.1', interface = 'site' }, " +
		"{ source = '10.1.0.10', group = '232.1.1.1', interface = 'site' }]"
	s.a = lab.StartGateway(t, hostA, lab.CoreConfig(1, 2)+
		forwardingVPN("blue", 1, 1000, s.blueA, anycastRP, sourcePrefix, "joins.prune_delay = 1")+
		forwardingVPN("red", 1, 2000, s.redA, sourcePrefix, "route_import_id = 2"))
	s.b = lab.StartGateway(t, hostB, lab.CoreConfig(2, 1)+
		forwardingVPN("blue", 2, 1000, blueB, anycastRP)+
		forwardingVPN("red", 2, 2000, redB, "route_import_id = 7", staticJoins))
	s.a.WaitUp(2)
	s.b.WaitUp(2)
	return s
}

//rfc:6513 [6.4.5] Ingress replication carries the packets, within their VPN only
//rfc:6513 [10.1] A PE is the customer's RP
//rfc:6514 [9.1.2] A received I-PMSI route adds its PE to the tunnel
//rfc:7348 [4, 5] Packets cross the core in the tunnel, and each VNI is kept apart. Linux builds the frames
func TestForwardingBetweenFRRRouters(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	s := startTwoSites(t)
	ssm := lab.IP("232.1.1.1")
	otherVPN := lab.WatchGroup(t, s.redViewer, lab.Camera.Group)

	lab.StartStream(t, s.sender, lab.Camera.Group)
	lab.StartStream(t, s.sender, ssm)
	s.expectRegisterStop(t)
	s.joinAndLeave(t, lab.Camera.Group)
	s.joinAndLeave(t, ssm)

	in := s.b.Metric(`sagw_forwarded_packets_total{direction="from_core",vpn="blue"}`)
	back := s.b.Metric(`sagw_forwarded_packets_total{direction="to_core"`)
	if in < 100 || back != 0 {
		t.Errorf("%v packets came from the core, and %v went back", in, back)
	}
	joins := s.a.Joins("vpn=red")
	redIsJoined := len(joins) == 2 && joins[0].Forwarded != nil
	if !redIsJoined || len(otherVPN.Received()) != 0 {
		t.Errorf("the other VPN got %d packets, with joins %+v", len(otherVPN.Received()), joins)
	}

	s.restartBoth(t)
	lab.WatchGroup(t, s.receiver, ssm).ExpectEachOnce(queuedAtRouter)
}

// expectRegisterStop checks that the first hop registers real traffic, and obeys the Register-Stop.
func (s *twoSites) expectRegisterStop(t *testing.T) {
	s.b.WaitSources(1)
	s.firstHop.WaitFor("show ip pim upstream json", `"regState":"RegPrune"`)
	registers := s.a.VPN().PIMReceived["register"]
	lab.Throughout(t, time.Second, "no more Registers come", func() bool { return s.a.VPN().PIMReceived["register"] <= registers+1 })
}

// joinAndLeave checks that packets cross the core while the receiver wants them, and no longer.
func (s *twoSites) joinAndLeave(t *testing.T, group netip.Addr) {
	v := lab.WatchGroup(t, s.receiver, group)
	v.ExpectEachOnce(queuedAtRouter)
	s.firstHop.WaitFor("show ip pim join", group.String())
	routes := s.a.Routes("vpn=blue&peer=192.0.2.2&group=" + group.String())
	if len(routes) != 1 || routes[0].Type != "source_tree_join" {
		t.Errorf("routes from the receiver's gateway: %+v", routes)
	}
	lab.ExpectText(t, s.b.CLI("show", "joins", "--vpn", "blue"), `10.1.0.10, `+group.String()+`\) +joined +site +PE 192.0.2.1 RD 1000:1 +\d\d+ +\d{5,} +[\d.]+ +[\d.]+k? +\d+s ago$`)

	v.Leave()
	lab.Eventually(t, "the join has gone", func() bool { return len(s.a.Joins("vpn=blue")) == 0 })
	crossed := s.a.VPN().Forwarded["to_core"]
	lab.Throughout(t, time.Second, "nothing crosses the core", func() bool { return s.a.VPN().Forwarded["to_core"] == crossed })
}

// restartBoth stops b and kills a, and checks that the kernel at a follows.
func (s *twoSites) restartBoth(t *testing.T) {
	floodList := func() string { return s.blueA.Shell(t, "bridge fdb show dev sagw1001") }
	redRoutes := func() string { return s.redA.Shell(t, "ip mroute") }
	lab.ExpectText(t, floodList(), "^00:00:00:00:00:00 dst 192.0.2.2 vni 1002 ")

	s.b.Stop(syscall.SIGTERM)
	lab.Eventually(t, "the flood list is empty", func() bool { return !strings.Contains(floodList(), "dst") })
	s.b.Restart()
	lab.Eventually(t, "the static joins are in the kernel", func() bool { return strings.Contains(redRoutes(), "sagw2001") })

	s.a.Stop(syscall.SIGKILL)
	s.a.Restart() // over the devices and entries that it left
}

// Two gateways at the source's LAN and two at the receiver's, with no routers.
//
//rfc:6513 [9.1.2] Only one of a source's two PEs forwards it
//rfc:7761 [4.6.1, 4.6.3, 4.6.4] (S,G) Asserts, their metrics and AssertCancel
func TestForwardingAtDualHomedSites(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	core, lans, ends := lab.NewLAN(t), []lab.LAN{lab.NewLAN(t), lab.NewLAN(t)}, []lab.Host{lab.NewHost(t), lab.NewHost(t)}
	lans[0].Attach(t, ends[0], "lan 10.1.0.10/24")
	lans[1].Attach(t, ends[1], "lan 10.2.0.10/24 10.2.0.11/24")
	ends[0].Shell(t, "ip route add default dev lan")
	var gateways []*lab.Gateway
	for n := 1; n <= 4; n++ {
		h, site, more := lab.NewHost(t), (n+1)/2, sourcePrefix
		core.Attach(t, h, fmt.Sprintf("core 192.0.2.%d/24", n))
		lans[site-1].Attach(t, h, fmt.Sprintf("site 10.%d.0.%d/24", site, n))
		if site == 2 {
			more = "joins.static = [{ source = '10.1.0.10', group = '232.1.1.1', interface = 'site' }]"
		}
		vpn := strings.Replace(forwardingVPN("blue", n, 1000, h, more, fmt.Sprintf("site_of_origin = '65000:%d'", site)), "netns = '"+h.Namespace+"'", "", 1)
		gateways = append(gateways, lab.StartGateway(t, h, lab.CoreConfig(n, n%4+1, (n+1)%4+1, (n+2)%4+1)+vpn))
	}
	for _, g := range gateways {
		g.WaitUp(5) // three BGP peers, and the other gateway of the site as a PIM neighbour in both families
		// The DR changes hands while they learn their routes, which may repeat a packet.
		lab.Eventually(t, "it stands for DR", func() bool { return standsForDR(g) })
	}
	group := lab.IP("232.1.1.1")
	lab.StartStream(t, ends[0], group)
	v := lab.WatchGroup(t, ends[1], group)
	v.ExpectEachOnce(0)

	// The chosen gateway at the source goes, and the other takes over.
	if gateways[0].VPN().Forwarded["to_core"].Packets != 0 {
		t.Error("both gateways sent the source to the core")
	}
	gateways[1].Stop(syscall.SIGTERM)
	lab.Eventually(t, "the other gateway forwards", func() bool { return gateways[0].VPN().Forwarded["to_core"].Packets > 5 })
	v.ExpectEachOnce(len(v.Received()))

	// Two routers on the receiver's LAN join at different gateways, which settle it by Assert.
	other := lab.IP("232.2.2.2")
	for i, self := range []string{"10.2.0.10", "10.2.0.11"} {
		lab.NewNeighbor(t, ends[1], "lan", lab.IP(self)).Ask(lab.IP(fmt.Sprint("10.2.0.", 3+i)), pim.GroupSet{Group: other, Joins: []pim.Source{{Address: lab.Camera.Source}}})
		lab.Eventually(t, "the join is in place", func() bool { j := gateways[2+i].Joins("group=232.2.2.2"); return len(j) == 1 && j[0].Forwarded != nil })
	}
	v.Leave()
	v = lab.WatchGroup(t, ends[1], other)
	lab.StartStream(t, ends[0], other)
	lab.Eventually(t, "the lower address has lost", func() bool { return gateways[2].Joins("group=232.2.2.2")[0].Forwarded == nil })
	v.ExpectEachOnce(len(v.Received()) + 2)
}

func TestForwardingProblemsAreReported(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	host, blue, red := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, host, "core 192.0.2.1/24", blue, "site 172.16.1.1/24")
	lab.Link(t, red, "site 172.16.1.1/24", red, "gre1")
	frr := lab.StartFRR(t, blue, "pimd", "")
	lab.Eventually(t, "pimd routes multicast", func() bool { return strings.Contains(blue.Shell(t, "cat /proc/net/ip_mr_vif"), "pimreg") })
	g := lab.StartGateway(t, host, lab.CoreConfig(1)+"[[bgp.peer]]\naddress = '127.0.0.2'\nasn = 65000\npassive = true\n"+forwardingVPN("blue", 1, 65000, blue)+
		forwardingVPN("red", 2, 2000, red, "forwarding.device = 'gre1'"))
	lab.ExpectText(t, g.CLI("show", "vpns"), `^blue .*\n  Problem: .*another daemon, such as pimd, holds`, "^red .* up ")
	lab.ExpectText(t, red.Shell(t, "cat /proc/net/ip_mr_vif"), "gre1")

	red.Shell(t, "ip link set gre1 down")
	lab.Eventually(t, "the operator's device is reported", func() bool { return strings.Contains(g.CLI("show", "vpns"), "gre1: it is down") })
	red.Shell(t, "ip link set gre1 up")

	frr.Stop(syscall.SIGTERM)
	lab.Eventually(t, "the VPN has come up", func() bool { return g.VPN().Up })

	// A PE whose tunnel is an mLDP tree.
	update := lab.Update(5, append(append([]byte{1, 12}, lab.Number(0, 9)...), 192, 0, 2, 99), lab.Number(2, 0))
	update = lab.BGPMessage(2, append(update[19:], 0xc0, 22, 6, 0, 2, 0, 0, 0, 6))
	update[22] += 9
	lab.DialBGP(t, host, lab.IP("127.0.0.2"), lab.Endpoint("127.0.0.1:179"), 0).Send(update)
	lab.Eventually(t, "the member is counted", func() bool { return g.Metric("sagw_tunnel_members_unusable") == 1 })
	lab.ExpectText(t, g.CLI("show", "vpns"), "member 192.0.2.99 RD 65000:9: its tunnel type is mldp_p2mp")

	blue.Shell(t, "ip link delete sagw65001")
	lab.Eventually(t, "the device is made again", func() bool { return strings.Contains(blue.Shell(t, "cat /proc/net/ip_mr_vif"), "sagw65001") })
	g.Stop(syscall.SIGTERM)
	expectNoForwarding(t, blue)
	lab.ExpectText(t, red.Shell(t, "ip link"), "gre1")
}

// With multicast routing, FRR as the RP sees a real source itself.
//
//rfc:6513 [10.2] A PE learns sources from the customer's RP by MSDP
func TestKernelFRRAnnouncesARealSource(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	sender, siteA, hostA, hostB, siteB := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, sender, "lan 10.1.0.10/24", siteA, "lan 10.1.0.1/24")
	lab.Link(t, siteA, "site 172.16.1.9/24", hostA, "site 172.16.1.1/24")
	lab.Link(t, hostA, "core 192.0.2.1/24", hostB, "core 192.0.2.2/24")
	lab.Link(t, hostB, "site 172.16.2.1/24", siteB, "site 172.16.2.9/24")
	sender.Shell(t, "ip route add default dev lan")
	siteB.Shell(t, "ip route add 172.16.1.0/24 via 172.16.2.1")
	lab.StartFRR(t, siteA, "pimd", "interface lan\n ip pim\ninterface site\n ip pim\nip pim rp 172.16.1.9 224.0.0.0/4\nip msdp peer 172.16.1.1 source 172.16.1.9\n")
	far := lab.StartFRRAsRP(t, siteB, 2, 1)
	a := lab.StartGateway(t, hostA, lab.CoreConfig(1, 2)+strings.Replace(lab.SiteConfig(1, 1), lab.QuickMSDP, "", 1))
	lab.StartGateway(t, hostB, lab.CoreConfig(2, 1)+lab.SiteConfig(2, 1))
	a.WaitUp(2)
	lab.StartStream(t, sender, lab.Camera.Group)
	lab.Eventually(t, "the far FRR has the source", func() bool { return far.RPOf(lab.Camera) == "172.16.1.9" })
}
