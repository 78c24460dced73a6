package bgp

import (
	"net/netip"
	"testing"

	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
	"sagw/rpec"
)

//rfc:6514 [12.1] A root announces an S-PMSI route, and imports its Leaf routes by address
func TestLeafRoutesGoToTheVPNOfTheirKey(t *testing.T) {
	root, other := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	blue := Import{LeafTarget: rpec.AddressTarget(root, 0), LeafRD: mvpnsa.RD{7: 1}}
	for _, c := range []struct {
		rd     mvpnsa.RD
		target netip.Addr
		want   bool
	}{{blue.LeafRD, root, true}, {mvpnsa.RD{7: 2}, root, false}, {blue.LeafRD, other, false}} {
		key, err := (&mvpnsa.NLRI{Type: mvpnsa.SPMSI, RD: c.rd, Originator: root}).AppendBinary(nil)
		if err != nil {
			t.Fatal(err)
		}
		leaf := wire.NLRI{Family: wire.MVPN4, NLRI: mvpnsa.NLRI{Type: mvpnsa.Leaf, RouteKey: string(key), Originator: other}}
		got := blue.Admits(&leaf, &mvpnsa.Path{Communities: []rpec.Community{rpec.AddressTarget(c.target, 0)}})
		if got != c.want {
			t.Errorf("RD %v with the target of %v: imported is %v", c.rd, c.target, got)
		}
	}
}
