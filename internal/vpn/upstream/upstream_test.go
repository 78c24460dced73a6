package upstream

import (
	"cmp"
	"fmt"
	"net/netip"
	"testing"

	"sagw/internal/bgp/wire"
	"sagw/internal/host"
	"sagw/internal/host/hosttest"
	"sagw/internal/mcast"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/rpec"
)

var (
	ip       = netip.MustParseAddr
	prefixOf = netip.MustParsePrefix
	site, _  = rpec.ParseSiteOfOrigin("65000:1")
)

type route struct {
	family      wire.Family
	prefix      string
	pe, nextHop string
	localPref   uint32
	sameSite    bool
}

func tableOf(config Config, kernel []host.Route, routes ...route) *Table {
	t := New(anyNeighbor{})
	config.ASN, config.SiteOfOrigin, config.KernelRoutes, config.Interfaces = 65000, site, true, []string{"eth1"}
	t.Configure(config)
	links := map[string]host.Link{}
	for _, name := range config.Interfaces {
		links[name] = host.Link{}
	}
	t.SetHost(hosttest.Routes(kernel), links)
	for i, r := range routes {
		attrs := &wire.Attrs{Path: mvpnsa.Path{LocalPref: r.localPref, NextHop: ip(cmp.Or(r.nextHop, "192.0.2.99"))}}
		if r.pe != "" {
			attrs.Communities = []rpec.Community{rpec.RouteImport(ip(r.pe), 7)}
		}
		if r.sameSite {
			attrs.Communities = append(attrs.Communities, site)
		}
		n := &wire.NLRI{Family: cmp.Or(r.family, wire.VPN4), Prefix: prefixOf(cmp.Or(r.prefix, "10.1.0.0/16"))}
		n.RD[7] = byte(i)
		t.SetPrefix(n, []*wire.Attrs{attrs})
	}
	return t
}

type anyNeighbor struct{}

func (anyNeighbor) NeighborFor(_ string, _ mcast.SG, nextHop netip.Addr) (netip.Addr, bool) {
	return nextHop, true
}

//rfc:6513 [5.1.1] Unicast routes, or those of SAFI 129, lead to the source
//rfc:6513 [5.1.3] The upstream PE is the highest, the hashed one, or that of the installed route
//rfc:7716 [2.3] Any route of SAFI 2 rules out those of SAFI 1
//rfc:7716 [2.3.2] The community may be on the route to the next hop
func TestLookup(t *testing.T) {
	three := []route{{pe: "192.0.2.2"}, {pe: "192.0.2.3"}, {pe: "192.0.2.1", localPref: 200}}
	viaCE := func(prefix, iface string) []host.Route {
		return []host.Route{{Prefix: prefixOf(prefix), Interface: iface, NextHop: ip("10.0.0.2")}, {Prefix: prefixOf("10.0.0.0/24"), Interface: iface}}
	}
	indirect := []route{
		{family: wire.Unicast4, nextHop: "198.51.100.1"}, {family: wire.Labeled4, prefix: "198.51.100.1/32", nextHop: "203.0.113.1"},
		{family: wire.Unicast4, prefix: "203.0.113.0/24", pe: "192.0.2.5"},
	}
	for name, tt := range map[string]struct {
		config Config
		kernel []host.Route
		routes []route
		want   string
	}{
		"nothing":        {want: "no_upstream"},
		"highest PE":     {routes: three, want: "192.0.2.3:7"},
		"hash":           {config: Config{Selection: Hash}, routes: three, want: "192.0.2.1:7"}, // 10^1^0^1^239^1^1^1 = 228
		"installed":      {config: Config{Selection: Installed}, routes: []route{{pe: "192.0.2.3"}, {pe: "192.0.2.2", localPref: 200}}, want: "192.0.2.2:7"},
		"IPv6 PE":        {routes: []route{{pe: "2001:db8::1"}}, want: "2001:db8::1:7"},
		"longest prefix": {routes: []route{{pe: "192.0.2.3"}, {prefix: "10.1.0.0/24", pe: "192.0.2.1"}}, want: "192.0.2.1:7"},
		"SAFI 129 first": {routes: []route{{pe: "192.0.2.3"}, {family: wire.VPNMulticast4, pe: "192.0.2.1"}}, want: "192.0.2.1:7"},
		"no community":   {routes: []route{{}}, want: "no_route_import"},
		"no community, and a shorter way by the site": {kernel: viaCE("0.0.0.0/0", "eth1"), routes: []route{{}}, want: "10.0.0.2 on eth1"},
		"no community, between the site's and a hub's": {
			kernel: viaCE("10.1.0.0/16", "eth1"), routes: []route{{prefix: "10.1.0.0/24"}, {prefix: "0.0.0.0/0", pe: "192.0.2.1"}}, want: "10.0.0.2 on eth1",
		},
		"no community, and the hub's is longer than the site's": {
			kernel: viaCE("0.0.0.0/0", "eth1"), routes: []route{{}, {prefix: "10.0.0.0/8", pe: "192.0.2.1"}}, want: "192.0.2.1:7",
		},
		"shorter but usable":  {routes: []route{{}, {prefix: "10.0.0.0/8", pe: "192.0.2.1"}}, want: "192.0.2.1:7"},
		"a route of our site": {routes: []route{{pe: "192.0.2.3", sameSite: true}}, want: "no_upstream"},
		"kernel, same length": {kernel: viaCE("10.1.0.0/16", "eth1"), routes: three, want: "10.0.0.2 on eth1"},
		"kernel, not to a CE": {kernel: viaCE("10.1.0.0/24", "eth0"), routes: three, want: "192.0.2.3:7"},
		"static by its next hop": {
			config: Config{Local: []host.Route{{Prefix: prefixOf("10.1.0.0/16"), NextHop: ip("10.0.0.3")}}}, kernel: viaCE("0.0.0.0/0", "eth1"), want: "10.0.0.3 on eth1",
		},
		"static by the kernel": {config: Config{Local: []host.Route{{Prefix: prefixOf("10.1.0.0/16")}}}, kernel: viaCE("0.0.0.0/0", "eth1"), routes: three, want: "10.0.0.2 on eth1"},
		"global":               {config: Config{Global: true}, routes: []route{{family: wire.Unicast4, pe: "192.0.2.1"}}, want: "192.0.2.1:0"},
		"global, any SAFI 2": {
			config: Config{Global: true}, routes: []route{{family: wire.Unicast4, pe: "192.0.2.1"}, {family: wire.Multicast4, prefix: "10.2.0.0/16"}}, want: "no_upstream",
		},
		"global by next hop": {config: Config{Global: true, Fallback: NextHop}, routes: indirect, want: "198.51.100.1:0"},
		"global recursive":   {config: Config{Global: true, Fallback: Recursive}, routes: indirect, want: "192.0.2.5:0"},
		"next hops in a loop": {
			config: Config{Global: true, Fallback: Recursive}, routes: []route{{family: wire.Unicast4, nextHop: "10.1.9.9"}}, want: "no_route_import",
		},
	} {
		hop := tableOf(tt.config, tt.kernel, tt.routes...).Lookup(mcast.SG{Source: ip("10.1.0.1"), Group: ip("239.1.1.1")})
		got := hop.Reason.String()
		if hop.Local {
			got = fmt.Sprint(hop.NextHop, " on ", hop.Interface)
		} else if hop.Remote && hop.SourceAS == 65000 {
			got = fmt.Sprint(hop.PE, ":", hop.VRF)
		}
		if got != tt.want {
			t.Errorf("%s: got %s, want %s", name, got, tt.want)
		}
	}
}

func TestPathsOfOnePrefixAreBounded(t *testing.T) {
	var table Table
	for i := range maxPaths + 1 {
		n, paths := &wire.NLRI{Family: wire.VPN4, Prefix: prefixOf("10.1.0.0/16")}, []*wire.Attrs{{}}
		n.RD[6], n.RD[7] = byte(i>>8), byte(i)
		if _, taken := table.SetPrefix(n, paths); taken != (i < maxPaths) {
			t.Fatalf("route %d was taken or refused wrongly", i)
		}
	}
}

func TestCrowdedPrefixKeepsItsHighestPEs(t *testing.T) {
	var table Table
	announce := func(rd int, pe string) {
		n := &wire.NLRI{Family: wire.VPN4, Prefix: prefixOf("10.1.0.0/16")}
		n.RD[6], n.RD[7] = byte(rd>>8), byte(rd)
		table.SetPrefix(n, []*wire.Attrs{{Path: mvpnsa.Path{Communities: []rpec.Community{rpec.RouteImport(ip(pe), 7)}}}})
	}
	for rd := range maxPaths {
		announce(rd, "192.0.2.5")
	}
	announce(maxPaths, "192.0.2.9")
	hop := table.Lookup(mcast.SG{Source: ip("10.1.0.1"), Group: ip("239.1.1.1")})
	if hop.PE != ip("192.0.2.9") {
		t.Errorf("the upstream PE is %v, want the highest although it came last", hop.PE)
	}
	if table.WantsRoutes() {
		t.Error("the routes are asked for again, although none that was dropped would be kept")
	}

	announce(maxPaths, "192.0.2.1")
	if !table.WantsRoutes() {
		t.Error("a dropped route is now among the highest, but is not asked for again")
	}
}

//rfc:3618 [10.1.3] The peer-RPF rules, and their order
func TestRouteToRP(t *testing.T) {
	ce := ip("10.0.0.2")
	table := tableOf(Config{}, []host.Route{
		{Prefix: prefixOf("0.0.0.0/0"), Interface: "eth0", NextHop: ce}, {Prefix: prefixOf("10.2.0.0/16"), Interface: "eth0", NextHop: ce},
	}, route{pe: "192.0.2.1"}, route{prefix: "10.2.0.0/24"})
	for rp, want := range map[string]meshgroup.RPFRoute{
		"10.1.0.1": {}, "10.2.0.1": {NextHop: ce}, "10.3.0.1": {NextHop: ce, Default: true},
	} {
		if got := table.RouteTo(ip(rp)); got != want {
			t.Errorf("%s: got %+v, want %+v", rp, got, want)
		}
	}
}

func TestPrefixReachesBeyondItselfOnlyIfItLeadsToANextHop(t *testing.T) {
	table := tableOf(Config{Global: true, Fallback: Recursive}, nil, route{family: wire.Unicast4, nextHop: "192.0.2.99"})
	set := func(prefix string, paths ...*wire.Attrs) bool {
		beyond, _ := table.SetPrefix(&wire.NLRI{Family: wire.Unicast4, Prefix: prefixOf(prefix)}, paths)
		return beyond
	}
	toPE := &wire.Attrs{Path: mvpnsa.Path{NextHop: ip("198.51.100.1"), Communities: []rpec.Community{rpec.RouteImport(ip("192.0.2.7"), 0)}}}

	if set("10.9.0.0/16", toPE) || set("198.51.100.0/24", toPE) {
		t.Error("a prefix that no lookup passes through concerns every join")
	}
	if !set("192.0.2.0/24", toPE) || !set("192.0.2.0/24") {
		t.Error("the prefix that leads to a next hop concerns only its own sources")
	}
	set("10.1.0.0/16")
	if set("192.0.2.0/24", toPE) {
		t.Error("the next hop of a withdrawn route still counts")
	}
}

func TestStaticRouteFollowsThePrefixOfItsNextHop(t *testing.T) {
	table := tableOf(Config{Local: []host.Route{{Prefix: prefixOf("10.1.0.0/16"), NextHop: ip("10.0.1.2")}, {Prefix: prefixOf("10.2.0.0/16")}}}, nil)
	got := table.staticRoutesVia([]netip.Prefix{prefixOf("10.0.1.0/24")})
	if len(got) != 1 || got[0] != prefixOf("10.1.0.0/16") {
		t.Errorf("it concerns %v", got)
	}
}
