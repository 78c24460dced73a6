package interop

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"sagw/integration/lab"
	"sagw/pim"
)

const anycastRPConfig = `
[bgp]
asn = 65000
router_id = "192.0.2.1"
peer = [{ address = "127.0.0.2", asn = 65000, passive = true }]
[[vpn]]
name = "blue"
rd = "65000:1"
route_targets = "65000:1"
rp = [
  { address = "172.16.0.9", groups = "239.0.0.0/8", anycast_local = "172.16.0.8", anycast_members = "172.16.0.3" },
  { address = "172.16.0.77" },
  { address = "fd00::9" },
]
[vpn.pim]
register_hold_time = 6
accept_registers_from = ["172.16.0.1", "fd00::/64"]
register_filter = [{ action = "deny", source = "10.66.0.0/16" }]
[vpn.msdp]
local_address = "172.16.0.8"
` + lab.QuickMSDP + `peer = [{ address = "172.16.0.2" }]`

//rfc:9081 [3] A route for a Register carries the local RP
//rfc:6513 [10.1] A PE is the customer's RP
//rfc:6514 [14.1] A source from MSDP or a Register is announced, and withdrawn when it stops
//rfc:7761 [4.4.2] The RP answers a Register that it refuses with a Register-Stop
//rfc:7761 [4.9, 4.9.1 to 4.9.6] The message formats and checksums
//rfc:4610 [4] Null-Registers are copied too, and a copy keeps the TTL
//rfc:4610 [5.1] Sources from outside are registered to the members
func TestRegisters(t *testing.T) {
	t.Parallel()
	host, site := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, host, "site 172.16.0.8/24 172.16.0.9/24 fd00::9/64", site, "site 172.16.0.1/24 172.16.0.2/24 172.16.0.3/24 fd00::1/64")
	capture := lab.StartCapture(t, host)
	g := lab.StartGateway(t, host, anycastRPConfig)
	reflector := lab.DialBGP(t, host, lab.IP("127.0.0.2"), lab.Endpoint("127.0.0.1:179"), 0)
	reflector.Send(lab.BGPEndOfRIB) // until then a member's Null-Register might repeat a route that has yet to come
	crp := lab.StartCRP(t, site, lab.IP("172.16.0.2"), lab.Endpoint("172.16.0.8:639"))
	v4, v6, from, rp, member := lab.NewDR(t, site, false), lab.NewDR(t, site, true), lab.IP("172.16.0.1"), lab.IP("172.16.0.9"), lab.IP("172.16.0.3")

	v4.Register(from, rp, lab.Camera.Source, lab.IP("232.1.1.1"))
	v4.Register(from, rp, lab.Camera.Source, lab.IP("225.1.1.1"))
	v4.Register(from, lab.IP("172.16.0.8"), lab.Camera.Source, lab.Camera.Group)
	v4.Register(from, rp, lab.IP("10.66.0.1"), lab.Camera.Group)
	v4.Register(lab.IP("172.16.0.2"), rp, lab.Camera.Source, lab.Camera.Group)
	v6.Register(lab.IP("fd00::1"), lab.IP("fd00::9"), lab.IP("fd01::1"), lab.IP("ff3e::8000:1"))
	if v := g.VPN(); v.Sources != 0 || fmt.Sprint(v.Drops) != "map[not_our_rp:2 register_denied:2 ssm_group:2]" {
		t.Errorf("%d sources, drops %v", v.Sources, v.Drops)
	}

	v4.Register(from, rp, lab.Camera.Source, lab.Camera.Group)
	v4.Register(from, rp, lab.Camera.Source, lab.Camera.Group)
	v4.WaitFor("the copy for the Anycast-RP member", func(p pim.Packet) bool {
		return p.Destination == member && p.Source == lab.IP("172.16.0.8") && p.TTL == 33
	})
	v4.Register(member, lab.IP("172.16.0.8"), lab.IP("10.1.0.11"), lab.Camera.Group)
	v6.Register(lab.IP("fd00::1"), lab.IP("fd00::9"), lab.IP("fd01::1"), lab.IP("ff0e::1"))
	lab.Eventually(t, "the sources are routes", func() bool { return len(g.SourceRoutes("")) == 3 })
	lab.ExpectText(t, g.CLI("show", "routes"), `ipv4_mvpn +source_active +65000:1 +\(10.1.0.10, 239.1.1.1\).* rp-address:172.16.0.9$`,
		`\(10.1.0.11, 239.1.1.1\)`, `ipv6_mvpn +source_active +65000:1 +\(fd01::1, ff0e::1\).* target:65000:1$`)
	crp.WaitFor(t, lab.Camera, rp)
	g.WaitSources(0)

	reflector.Send(lab.SARoutes(1, lab.IP("10.9.9.9"), 1, lab.NthFlow(1)))
	v4.WaitFor("a remote source for the member", func(p pim.Packet) bool {
		r, ok := p.Message.(*pim.Register)
		return ok && r.Null && r.Source == lab.NthFlow(1).Source && p.Destination == member
	})

	capture.Expect("pim.type == 2 && pim.group == 232.1.1.1", "ip.src=172.16.0.9", "ip.dst=172.16.0.1", "ip.dsfield.dscp=48", "pim.cksum.status=1", "pim.mask_len=32", "pim.unicast=10.1.0.10")
	capture.Expect("pim.type == 2 && pim.group_ip6 == ff0e::1", "ipv6.src=fd00::9", "pim.cksum.status=1", "pim.mask_len=128", "pim.unicast_ipv6=fd01::1")
	capture.Expect("pim.type == 1 && ip.addr == 10.0.0.1", "pim.cksum.status=1", "pim.register_flag.null_register=1", "pim.register_flag.border=0")
}

//rfc:6514 [11.1.1.1] A PIM (S,G) Join becomes a Source Tree Join, and a Prune withdraws it
//rfc:6514 [11.1.3] A join takes its RD, Source AS and target from the route to the source
//rfc:6514 [11.3.1.1] A received join becomes a PIM Join, and its withdrawal a Prune
//rfc:6514 [14.2] A (*,G) receiver joins each active source, unless it has pruned that source
//rfc:7761 [4.9, 4.9.1 to 4.9.6] The message formats and checksums
func TestJoinsAcrossTheCore(t *testing.T) {
	t.Parallel()
	sourceSite, hostA, hostB, receiverSite := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, sourceSite, "site 172.16.1.2/24 fe80::2/64", hostA, "site 172.16.1.1/24")
	lab.Link(t, hostA, "core 192.0.2.1/24", hostB, "core 192.0.2.2/24")
	hostA.Shell(t, "ip route add 10.1.0.0/16 via 172.16.1.2")
	capture := lab.StartCapture(t, hostA)
	const vpn = "[[vpn]]\nname = 'blue'\nrd = '65000:%d'\nroute_targets = '65000:1'\nrp = [{ address = '172.16.1.1' }]\npim.interfaces = 'site'\n"
	a := lab.StartGateway(t, hostA, lab.CoreConfig(1, 2)+fmt.Sprintf(vpn, 1)+`joins.prune_delay = 0.5
upstream = { announce = true, local = [{ prefix = "10.1.0.0/16" }, { prefix = "fd01::/32", via = "fe80::2" }] }`)
	b := lab.StartGateway(t, hostB, lab.CoreConfig(2, 1)+fmt.Sprintf(vpn, 2))

	// The receiver's interface comes late, goes, and comes again.
	lab.ExpectText(t, b.CLI("show", "vpns"), "interface site does not exist")
	for _, last := range []bool{false, true} {
		lab.Link(t, hostB, "site 172.16.2.1/24 fe80::1/64", receiverSite, "site 172.16.2.2/24 fe80::2/64")
		lab.Eventually(t, "the interface is in use", func() bool { return b.VPN().Up })
		if !last {
			hostB.Shell(t, "ip link delete site")
			lab.Eventually(t, "the interface is missed", func() bool { return !b.VPN().Up })
		}
	}
	up, up6 := lab.NewNeighbor(t, sourceSite, "site", lab.IP("172.16.1.2")), lab.NewNeighbor(t, sourceSite, "site", lab.IP("fe80::2"))
	down, down6 := lab.NewNeighbor(t, receiverSite, "site", lab.IP("172.16.2.2")), lab.NewNeighbor(t, receiverSite, "site", lab.IP("fe80::2"))
	lab.Eventually(t, "all neighbours are known", func() bool {
		down.Send(&pim.Hello{HoldTime: pim.Forever})
		down6.Send(&pim.Hello{HoldTime: pim.Forever})
		up6.Send(&pim.Hello{HoldTime: pim.Forever})
		return len(a.Peers("")) == 3 && len(b.Peers("")) == 3
	})

	shared := []pim.Source{{Address: lab.IP("172.16.1.1"), Wildcard: true, RPT: true}}
	down.Ask(lab.IP("172.16.2.1"), pim.GroupSet{Group: lab.Camera.Group, Joins: shared})
	lab.NewDR(t, sourceSite, false).Register(lab.IP("172.16.1.2"), lab.IP("172.16.1.1"), lab.Camera.Source, lab.Camera.Group)
	up.WaitForJoin(lab.Camera.Source, true)
	lab.ExpectText(t, b.CLI("show", "joins"), `\(\*, 239.1.1.1\) +any_source +site`, `\(10.1.0.10, 239.1.1.1\) +joined +site +PE 192.0.2.1 RD 65000:1`)
	lab.ExpectText(t, a.CLI("explain", "10.1.0.10", "239.1.1.1"), `joined for core towards 172.16.1.2 on site`)
	down.Ask(lab.IP("172.16.2.1"), pim.GroupSet{Group: lab.Camera.Group, Joins: shared, Prunes: []pim.Source{{Address: lab.Camera.Source, RPT: true}}})
	up.WaitForJoin(lab.Camera.Source, false)

	capture.Expect("pim.type == 0 && ip.src == 172.16.1.1", "ip.ttl=1", "ip.dst=224.0.0.13", "pim.cksum.status=1", "pim.holdtime=105", "pim.dr_priority=0", "pim.optiontype=1,2,19,20,65360")
	capture.Expect("pim.numjoins == 1 && ip.src == 172.16.1.1", "pim.cksum.status=1", "pim.upstream_neighbor=172.16.1.2", "pim.holdtime=210", "pim.join_ip=10.1.0.10", "pim.source_addr.flags=0x04")
	capture.Expect("bgp.mcast_vpn_nlri_route_type == 7 && bgp.update.path_attribute.type_code == 14", "bgp.mcast_vpn_nlri_rd=0000fde800000001", "bgp.mcast_vpn_nlri_source_as=65000",
		"bgp.mcast_vpn_nlri_source_addr_ipv4=10.1.0.10", "bgp.mcast_vpn_nlri_group_addr_ipv4=239.1.1.1", "bgp.ext_com.stype_tr_IP4=0x02", "bgp.ext_com.value_IP4=192.0.2.1", "bgp.ext_com.value_an2=1")

	down6.Ask(lab.IP("fe80::1"), pim.GroupSet{Group: lab.IP("ff3e::8000:1"), Joins: []pim.Source{{Address: lab.IP("fd01::1")}}})
	up6.WaitForJoin(lab.IP("fd01::1"), true)
	a.Stop(syscall.SIGTERM)
	up6.WaitForJoin(lab.IP("fd01::1"), false)
	lab.Eventually(t, "the join waits", func() bool { return b.VPN().JoinsWaiting["no_upstream"] == 1 })
}

func TestMissingCapabilitiesAndKernelFeatures(t *testing.T) {
	p := lab.NewPlant(t)
	command := []string{lab.Binary(t)}
	if os.Geteuid() == 0 {
		lab.Need(t, "setpriv")
		command = append([]string{"setpriv", "--bounding-set=-net_raw"}, command...)
	}
	g := lab.StartGateway(t, lab.Loopback, p.Speaker(1)+p.VPN(1)+"[[vpn]]\nname = 'red'\nrd = '65000:2'\nroute_targets = '65000:2'\n[vpn.pim]", command...)
	lab.ExpectText(t, g.CLI("show", "vpns"), "^blue .* up ", `^red .*\n  Problem: .*CAP_NET_RAW`)
	if lab.HasMulticastRouting() {
		return
	}
	config := lab.CoreConfig(1) + "[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\npim.interfaces = 'lo'\nforwarding.vni = 1"
	g = lab.StartGateway(t, lab.NewHost(t), config)
	if out := g.CLI("show", "vpns"); !strings.Contains(out, "this kernel has no IPv4 multicast routing") || len(g.Routes("")) != 0 {
		t.Errorf("%s\n%+v", out, g.Routes(""))
	}
}
