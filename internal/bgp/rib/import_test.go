package rib

import (
	"net/netip"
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
		t.Run(name, func(t *testing.T) {
			table := newTable()
			from, global, vpn := attach(table, "from"), attach(table, "global"), attach(table, "vpn")
			imports := map[*Client]Import{
				global.Client: {Global: true, Targets: targets("65000:9"), JoinTarget: toGlobal},
				vpn.Client:    {Targets: targets("65000:1"), JoinTarget: toVPN},
			}
			table.SetImports(imports)
			attrs := wire.Local{Communities: tt.carries}.Attrs()
			from.Set(&tt.route, attrs)
			from.Flush()
			for v, want := range map[*testVPN]bool{global: tt.global, vpn: tt.vpn} {
				rules := imports[v.Client]
				pulled, admitted := len(v.pull()) == 1, rules.admits(classOfRoute(&tt.route), &attrs.Path)
				if pulled != want || admitted != want {
					t.Errorf("in %s: pulled %v, admitted %v", v.source.name, pulled, admitted)
				}
			}
		})
	}
}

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
		got := blue.admits(classOfRoute(&leaf), &mvpnsa.Path{Communities: []rpec.Community{rpec.AddressTarget(c.target, 0)}})
		if got != c.want {
			t.Errorf("RD %v with the target of %v: imported is %v", c.rd, c.target, got)
		}
	}
}

func TestLocalExtranet(t *testing.T) {
	table := newTable()
	blue, red, green := attach(table, "blue", "65000:1"), attach(table, "red", "65000:1", "65000:2"), attach(table, "green", "65000:3")
	blue.announce("65000:1", sourceActive(1))
	blue.expect(t)
	red.expect(t, sourceActive(1))
	green.expect(t)
	blue.Close()
	red.expect(t)
}

//rfc:7716 [2.2] Which routes the global table imports, with and without targets
func TestGlobalTableImport(t *testing.T) {
	us := rpec.AddressTarget(address(1), 0)
	global, withRD := sourceActive(1), sourceActive(1)
	global.RD = mvpnsa.RD{}
	for name, tt := range map[string]struct {
		imports, carries []rpec.Community
		route            wire.NLRI
		want             bool
	}{
		"no targets on either side": {nil, nil, global, true},
		"a VPN's route without any": {nil, nil, withRD, false},
		"a target, none configured": {nil, targets("65000:1"), global, false},
		"none, one configured":      {targets("65000:1"), nil, global, false},
		"the configured one":        {targets("65000:1"), targets("65000:1"), global, true},
		"one that names us":         {targets("65000:1"), []rpec.Community{us}, global, true},
		"a unicast prefix":          {targets("65000:1"), nil, wire.NLRI{Family: wire.Unicast4}, true},
		"a VPN prefix":              {targets("65000:1"), targets("65000:1"), wire.NLRI{Family: wire.VPN4}, false},
	} {
		imports := Import{Targets: tt.imports, JoinTarget: us, Global: true}
		if got := imports.admits(classOfRoute(&tt.route), &mvpnsa.Path{Communities: tt.carries}); got != tt.want {
			t.Errorf("%s: imported = %v", name, got)
		}
	}
}

func classOfRoute(n *wire.NLRI) Class { return classOf(n.Family, mustAppendCanonical(nil, n)) }
