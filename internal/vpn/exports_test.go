package vpn

import (
	"testing"
	"time"

	"sagw/internal/fib"
	"sagw/internal/settings/settingstest"
	"sagw/mvpnsa"
	"sagw/rpec"
)

const localRoute = "announce source_active 65000:1 10.1.0.1 [target:65000:1 rp-address:10.0.0.2]"

//rfc:9081 [3] A route carries the RP of the SA that it came from
//rfc:9081 [3] A received route becomes an SA with the route's RP
//rfc:6514 [14.1] A source from MSDP or a Register is announced, and withdrawn when it stops
func TestConversionBothWays(t *testing.T) {
	b := newBench(t, withMSDP)
	b.sa(crp, local)
	b.route(flowRoute(mvpnsa.SourceActive, rd(2), remote), pathWithRP(ip("10.2.9.1")))
	b.expect(0, localRoute, "SA 10.2.0.1, RP 10.2.9.1")

	b.route(flowRoute(mvpnsa.SourceActive, rd(2), remote))
	b.expect(149 * time.Second)
	b.expect(time.Second, "withdraw source_active 65000:1 10.1.0.1")
}

//rfc:6513 [5.1.2] A prefix carries VRF Route Import and Source AS
//rfc:6514 [6, 7] The Source AS and VRF Route Import communities
func TestNewTargetsReachEveryRoute(t *testing.T) {
	const lines = withMSDP + withPrefix + "upstream.announce = true\n"
	b := newBench(t, lines)
	b.sa(crp, local)
	b.skip(0)
	b.reload(lines + "export_targets = '65000:2'")
	b.expect(0,
		"announce prefix 65000:1 10.1.0.0/16 [target:65000:1 target:65000:2 route-import:192.0.2.1:1 source-as:65000]",
		"announce source_active 65000:1 10.1.0.1 [target:65000:1 target:65000:2 rp-address:10.0.0.2]")
}

func TestNewRDLeavesNoGapAndNoOldRoute(t *testing.T) {
	b := newBench(t, withMSDP)
	b.SetBGPSynced(b.now, true)
	b.sa(crp, local)
	b.skip(0)
	b.Reconfigure(b.now, settingstest.VPNWithRD(t, "65000:2", withMSDP))
	b.expect(time.Second, "announce source_active 65000:2 10.1.0.1 [target:65000:1 rp-address:10.0.0.2]")
	b.Reconfigure(b.now, settingstest.VPNWithRD(t, "65000:3", withMSDP))
	b.expect(time.Second, "announce source_active 65000:3 10.1.0.1 [target:65000:1 rp-address:10.0.0.2]")
	b.Reconfigure(b.now, settingstest.VPN(t, withMSDP))
	b.expect(10*time.Second, "withdraw source_active 65000:2 10.1.0.1", "withdraw source_active 65000:3 10.1.0.1")

	b.Reconfigure(b.now, settingstest.VPNWithRD(t, "65000:2", withMSDP))
	b.skip(time.Second)
	b.Forget(b.now, 0)
	b.expect(0, "withdraw source_active 65000:2 10.1.0.1", "withdraw source_active 65000:1 10.1.0.1")
}

func TestOldRDStaysUntilBGPHasCarriedTheNew(t *testing.T) {
	b := newBench(t, withMSDP)
	b.sa(crp, local)
	b.skip(0)
	b.Reconfigure(b.now, settingstest.VPNWithRD(t, "65000:2", withMSDP))
	b.expect(time.Minute, "announce source_active 65000:2 10.1.0.1 [target:65000:1 rp-address:10.0.0.2]")

	b.SetBGPSynced(b.now, true)
	b.expect(4 * time.Second)
	b.expect(time.Second, "withdraw source_active 65000:1 10.1.0.1")
}

//rfc:6514 [9.1.1] A PE originates an Intra-AS I-PMSI A-D route
func TestOwnRoutesWaitForTheKernel(t *testing.T) {
	b := newBench(t, withPIM+withPrefix+"upstream.announce = true\nforwarding.vni = 7\n")
	b.expect(0)
	b.setForwarding(true)
	b.expect(0,
		"announce prefix 65000:1 10.1.0.0/16 [target:65000:1 route-import:192.0.2.1:1 source-as:65000]",
		"announce intra_as_ipmsi ipv6_mvpn [target:65000:1 0x8f0800011c8f0665 "+rpec.VXLAN().String()+"]",
		"announce intra_as_ipmsi ipv4_mvpn [target:65000:1 0x8f0800011c8f0665 0x8f0527487a9b284c "+rpec.VXLAN().String()+"]")

	b.route(flowRoute(mvpnsa.SourceTreeJoin, rd(1), local), pathFrom(nthPE(1)))
	b.wait(0)
	if f := b.kernel[local]; !f.GoesTo(fib.Core) || f.In.Interface != "eth1" {
		t.Errorf("the kernel was told %+v", f)
	}

	b.setForwarding(false)
	b.wait(0)
	if len(b.exported) != 0 {
		t.Errorf("a gateway that cannot forward still announces %v", b.exported)
	}
}

//rfc:6514 [11.1.3] A join to another AS follows the I-PMSI route
func TestNonSegmentedJoinNamesTheASBR(t *testing.T) {
	pe, asbr := nthPE(2), nthPE(50)
	b := newBench(t, withJoin+"joins.inter_as = 'non_segmented'\n")
	b.route(prefixRoute(rd(2)), pathVia(asbr, rpec.RouteImport(pe, 7), rpec.SourceAS(65001)))
	b.route(memberRoute(rd(2), pe), pathVia(asbr))
	b.expect(0, "announce source_tree_join 65001:2 10.2.0.1 [target:198.51.0.2:7 target:198.51.0.50:0]")

	b.route(memberRoute(rd(2), pe), pathVia(pe)) // no border router lies between
	b.expect(0, "announce source_tree_join 65001:2 10.2.0.1 [target:198.51.0.2:7]")
}
