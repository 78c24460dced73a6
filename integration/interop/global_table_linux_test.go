package interop

import (
	"fmt"
	"testing"

	"sagw/integration/lab"
)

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
%[4]speer = [{ address = "127.0.0.%[1]d" }]`, n, 3-n, more, lab.QuickMSDP)), lab.StartCRP(t, hosts[n-1], lab.IP(fmt.Sprint("127.0.0.", n)), lab.Endpoint("127.0.0.9:639"))
	}
	a, rpA := start(1, `upstream = { announce = true, local = [{ prefix = "10.1.0.0/16" }] }`)
	b, rpB := start(2, `joins.static = [{ group = "239.1.1.1" }]`)
	rpA.Announce(lab.Camera)
	rpB.WaitFor(t, lab.Camera, rpA.RP)
	lab.Eventually(t, "the join has crossed", func() bool { return len(a.Joins("")) == 1 })
	lab.ExpectText(t, b.CLI("show", "routes"),
		`source_active +0:0 +\(10.1.0.10, 239.1.1.1\) +2001:db8::1 .*internet +rp-address:127.0.0.1 AS path 65001$`,
		`ipv4_multicast +prefix +0:0 +10.1.0.0/16 +2001:db8::1 .*source-as:65001 route-import:\[2001:db8::1\]:0 AS path 65001$`,
		`source_tree_join +0:0 +\(10.1.0.10, 239.1.1.1\) AS 65001 +2001:db8::2 .*target:\[2001:db8::1\]:0$`)
	capture.ExpectBGP([]string{"bgp.mcast_vpn_nlri_route_type=5"}, "ipv6.tclass.dscp=48", "ipv6.hlim=255", "bgp.mcast_vpn_nlri_rd=0000000000000000",
		"bgp.update.path_attribute.mp_reach_nlri.afi=1", "bgp.update.path_attribute.mp_reach_nlri.next_hop=1020010db8000000000000000000000001")
}
