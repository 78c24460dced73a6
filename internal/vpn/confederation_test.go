package vpn

import (
	"testing"

	"sagw/internal/settings"
	"sagw/mvpnsa"
	"sagw/rpec"
)

func TestJoinWithinAConfederationNeedsNoIPMSIRoute(t *testing.T) {
	c, err := settings.Parse("test", []byte(
		"bgp = { asn = 65000, router_id = '192.0.2.1', confederation_id = 64496, confederation_members = [65002] }\n"+
			"[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n"+withJoin))
	if err != nil {
		t.Fatal(err)
	}
	for sourceAS, wantsJoin := range map[uint32]bool{65000: true, 65002: true, 64496: true, 65003: false} {
		b := newBench(t, "")
		b.VPN = New(b.now, c.VPNs[0], b)
		b.route(prefixRoute(rd(1)), pathVia(nthPE(1), rpec.RouteImport(nthPE(1), 7), rpec.SourceAS(sourceAS)))
		b.wait(0)

		join := flowRoute(mvpnsa.SourceTreeJoin, rd(1), remote)
		join.SourceAS = sourceAS // as the PE gave it
		if hasJoin := b.exported[join] != nil; hasJoin != wantsJoin {
			t.Errorf("with Source AS %d, joined = %v: %v", sourceAS, hasJoin, b.sent)
		}
	}
}
