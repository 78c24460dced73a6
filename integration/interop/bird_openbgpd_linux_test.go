package interop

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

// dualStackGateway returns the config of gateway n, whose one peer is 192.0.2.2. It announces 10.n.0.0/16 and
// fd0n::/32 in both SAFIs, and joins a flow from each of the sources.
func dualStackGateway(n int, sources ...string) string {
	var joins []string
	for _, source := range sources {
		group := "232.1.1.1"
		if lab.IP(source).Is6() {
			group = "ff3e::8000:1"
		}
		joins = append(joins, fmt.Sprintf("{ source = '%s', group = '%s' }", source, group))
	}
	return lab.CoreConfig(n, 2) + fmt.Sprintf(`hold_time = 3
[[vpn]]
name = 'blue'
rd = '65000:%[1]d'
route_targets = '65000:1'
upstream = { announce = true, announce_as = 'both', local = [{ prefix = '10.%[1]d.0.0/16' }, { prefix = 'fd0%[1]d::/32' }] }
joins.static = [%[2]s]
`, n, strings.Join(joins, ", "))
}

// awaitUpstream waits until the join for a source is built from the route with an RD and a VRF Route Import.
func awaitUpstream(t *testing.T, g *lab.Gateway, source, rd, routeImport string) {
	t.Helper()
	lab.Eventually(t, "the join for "+source+" follows the route with RD "+rd, func() bool {
		return slices.ContainsFunc(g.Joins("source="+source), func(j api.Join) bool {
			return j.RD == rd && j.SourceAS == 65000 && slices.Equal(j.Targets, []string{"target:" + routeImport})
		})
	})
}

func awaitNoUpstream(t *testing.T, g *lab.Gateway, source string) {
	t.Helper()
	lab.Eventually(t, "the join for "+source+" has no upstream", func() bool {
		return g.Joins("source=" + source)[0].Reason.Name == "no_upstream"
	})
}

// BIRD has no names for Source AS and VRF Route Import (RFC 6514 sections 6 and 7), so they are written as numbers:
// AS 65000, and 192.0.2.2:9.
const birdConfig = `router id 192.0.2.2;
vpn4 table unicast4;
vpn4 table multicast4;
vpn6 table unicast6;
vpn6 table multicast6;
protocol device {}
protocol static u4 { vpn4 { table unicast4; }; route 65000:21 10.21.0.0/16 blackhole; }
protocol static m4 { vpn4 { table multicast4; }; route 65000:22 10.22.0.0/16 blackhole; }
protocol static u6 { vpn6 { table unicast6; }; route 65000:23 fd23::/32 blackhole; }
protocol static m6 { vpn6 { table multicast6; }; route 65000:24 fd24::/32 blackhole; }
filter blue {
	bgp_ext_community.add((rt, 65000, 1));
	bgp_ext_community.add((generic, 0x0009fde8, 0));
	bgp_ext_community.add((generic, 0x010bc000, 0x02020009));
	accept;
}
protocol bgp sagw {
	local 192.0.2.2 as 65000;
	neighbor 192.0.2.1 as 65000;
	passive;
	vpn4 mpls { table unicast4; import all; export filter blue; };
	vpn4 multicast { table multicast4; import all; export filter blue; };
	vpn6 mpls { table unicast6; import all; export filter blue; extended next hop; };
	vpn6 multicast { table multicast6; import all; export filter blue; extended next hop; };
}
`

func TestBIRD(t *testing.T) {
	t.Parallel()
	ours, theirs := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, ours, "core 192.0.2.1/24", theirs, "core 192.0.2.2/24")
	bird := lab.StartBIRD(t, theirs, birdConfig)
	g := lab.StartGateway(t, ours, dualStackGateway(1, "10.21.0.1", "10.22.0.1", "fd23::1", "fd24::1"))
	staysUp(t, g)

	for _, tt := range []struct{ family, table, ourPrefix, protocol, rd, source string }{
		{"ipv4_vpn", "unicast4", "10.1.0.0/16", "u4", "65000:21", "10.21.0.1"},
		{"ipv4_vpn_multicast", "multicast4", "10.1.0.0/16", "m4", "65000:22", "10.22.0.1"},
		{"ipv6_vpn", "unicast6", "fd01::/32", "u6", "65000:23", "fd23::1"},
		{"ipv6_vpn_multicast", "multicast6", "fd01::/32", "m6", "65000:24", "fd24::1"},
	} {
		bird.WaitFor("show route all protocol sagw table "+tt.table, "65000:1 "+tt.ourPrefix, "(rt, 65000, 1)", "BGP.next_hop: 192.0.2.1",
			"(unknown 0x9, 65000, 0)", "(unknown 0x10b, 192.0.2.1, 1)")

		awaitUpstream(t, g, tt.source, tt.rd, "192.0.2.2:9")
		routes := g.Routes("source=" + tt.source + "&peer=192.0.2.2")
		if len(routes) != 1 || routes[0].Family != tt.family {
			t.Errorf("want one %s route, got %+v", tt.family, routes)
		}

		bird.Command("disable " + tt.protocol)
		awaitNoUpstream(t, g, tt.source)
	}

	g.Reload(strings.Replace(dualStackGateway(1), "announce = true", "announce = false", 1))
	bird.WaitFor("show route count table all", "Total: 0 of 0 routes")
	if peer := g.Peers("")[0]; peer.Resets != 0 {
		t.Errorf("the session was reset: %+v", peer)
	}
}

// OpenBGPD originates VPN routes only from an mpe interface, which Linux lacks. So it reflects those of two gateways.
const openBGPDConfig = `AS 65000
router-id 192.0.2.2
fib-update no
group gateways {
	remote-as 65000
	passive
	route-reflector
	announce IPv4 vpn
	announce IPv6 vpn
	neighbor 192.0.2.1
	neighbor 192.0.2.3
}
allow from any
allow to any
`

func TestOpenBGPD(t *testing.T) {
	t.Parallel()
	core, hosts := lab.NewLAN(t), []lab.Host{lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)}
	for i, h := range hosts {
		core.Attach(t, h, fmt.Sprintf("core 192.0.2.%d/24", i+1))
	}
	reflector := lab.StartOpenBGPD(t, hosts[1], openBGPDConfig)
	a := lab.StartGateway(t, hosts[0], dualStackGateway(1))
	b := lab.StartGateway(t, hosts[2], dualStackGateway(3, "10.1.0.10", "fd01::10"))
	staysUp(t, a)

	for _, prefix := range []string{"10.1.0.0/16", "fd01::/32"} {
		reflector.WaitFor("show rib detail neighbor 192.0.2.1", "rd 65000:1 "+prefix, "rt 65000:1", "vrfri 192.0.2.1:1", "srcas 65000:0")
	}
	awaitUpstream(t, b, "10.1.0.10", "65000:1", "192.0.2.1:1")
	awaitUpstream(t, b, "fd01::10", "65000:1", "192.0.2.1:1")

	if peer := a.Peers("")[0]; peer.Resets != 0 {
		t.Errorf("the session was reset: %+v", peer)
	}

	// OpenBGPD 7.7 ignores withdrawals of VPN routes, even BIRD's. So the session ends, and it sends its own.
	a.Stop(syscall.SIGTERM)
	awaitNoUpstream(t, b, "10.1.0.10")
	awaitNoUpstream(t, b, "fd01::10")
}
