package bgp

import (
	"testing"

	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
	"sagw/rpec"
)

//rfc:6514 [11.3] A join is taken only by the VPN that it names, for a source at its site
//rfc:7716 [2.1] Routes of the global table have RD 0
func TestRDSeparatesTheGlobalTableFromVPNs(t *testing.T) {
	toGlobal, toVPN := rpec.AddressTarget(address(1), 0), rpec.AddressTarget(address(1), 1)
	both, vpnRD := []rpec.Community{toVPN, toGlobal}, sourceActive(1).RD
	route := func(kind mvpnsa.RouteType, rd mvpnsa.RD) wire.NLRI {
		n := sourceActive(1)
		n.Type, n.RD = kind, rd
		return n
	}
	leaf := func(rd mvpnsa.RD) wire.NLRI {
		key, _ := (&mvpnsa.NLRI{Type: mvpnsa.InterASIPMSI, RD: rd}).AppendBinary(nil)
		return wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.Leaf, RouteKey: string(key), Originator: address(2)})
	}
	interAS := route(mvpnsa.SourceTreeJoin, mvpnsa.RD{})
	interAS.SourceAS = 65001

	for name, tt := range map[string]struct {
		route       wire.NLRI
		carries     []rpec.Community
		global, vpn bool
	}{
		"a VPN's join through us as ASBR":  {route(mvpnsa.SourceTreeJoin, vpnRD), both, false, true},
		"a VPN's shared tree join":         {route(mvpnsa.SharedTreeJoin, vpnRD), both, false, true},
		"a global join":                    {route(mvpnsa.SourceTreeJoin, mvpnsa.RD{}), both, true, false},
		"a global join from another AS":    {interAS, []rpec.Community{toGlobal, rpec.AddressTarget(address(7), 0)}, true, false},
		"a VPN's source that names us":     {route(mvpnsa.SourceActive, vpnRD), both, false, false},
		"a Leaf route of a VPN":            {leaf(vpnRD), both, false, false},
		"a Leaf route of the global table": {leaf(mvpnsa.RD{}), both, true, false},
		"extranet into the global table":   {route(mvpnsa.SourceActive, vpnRD), targets("65000:9"), true, false},
		"extranet out of the global table": {route(mvpnsa.SourceActive, mvpnsa.RD{}), targets("65000:1"), false, true},
	} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			s := n.start(1, nil)
			from, global, vpn := attach(s, "from"), attach(s, "global"), attach(s, "vpn")
			imports := map[*Client]Import{
				global.Client: {Global: true, Targets: targets("65000:9"), JoinTarget: toGlobal},
				vpn.Client:    {Targets: targets("65000:1"), JoinTarget: toVPN},
			}
			s.SetImports(imports)
			attrs := wire.Local{Communities: tt.carries}.Attrs()
			from.Set(&tt.route, attrs)
			from.Flush()
			for v, want := range map[*testVPN]bool{global: tt.global, vpn: tt.vpn} {
				rules := imports[v.Client]
				pulled, admitted := len(v.pull()) == 1, rules.Admits(&tt.route, &attrs.Path)
				if pulled != want || admitted != want {
					t.Errorf("in %s: pulled %v, admitted %v", v.source.name, pulled, admitted)
				}
			}
		})
	}
}
