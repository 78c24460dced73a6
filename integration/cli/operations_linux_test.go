package cli

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

func TestShowAndExplain(t *testing.T) {
	p := lab.NewPlant(t)
	a := p.Start(p.Speaker(1), p.Peer(2, "password = 'hunter2'"), p.Peer(3), p.VPN(1, "convert.filter_to_bgp = [{ action = 'deny', group = '239.1.2.1' }]"),
		"filter_in = [{ action = 'deny', source = '10.0.0.3' }]\n")
	b := p.Start(p.Speaker(2), p.Peer(1, "password = 'hunter2'", "rt_constraint = false"), p.VPN(2), "[[vpn]]\nname = 'red'\nrd = '65000:9'\nroute_targets = '65000:9'\n")
	rpA, rpB := p.CRP(1), p.CRP(2)
	events := b.Watch("--vpn", "blue")
	rpA.Announce(lab.Flows(1, 4)...)
	rpB.WaitFor(t, lab.NthFlow(4), rpA.RP)
	rpA.Announce(lab.Flows(1, 3)...)
	b.WaitSources(1)

	explain := func(g *lab.Gateway, n int, more ...string) string {
		return g.CLI(append([]string{"explain", lab.NthFlow(n).Source.String(), lab.NthFlow(n).Group.String()}, more...)...)
	}
	lab.ExpectText(t, explain(a, 1), `is active: learned by MSDP`, `\(the peer is the RP\) expiring in .* chosen: only candidate`,
		`Sent:\n  bgp \S+102 with RP`, `bgp \S+103 - peer_down`, `msdp \S+ - learned_from_peer`)
	lab.ExpectText(t, explain(a, 2), `bgp - filter_to_bgp: .*\(see vpn.convert.filter_to_bgp\)`)
	lab.ExpectText(t, explain(a, 3), `was rejected: the peer's inbound filter`, `see vpn.msdp.peer.filter_in\) \(\d+ times\)`)
	lab.ExpectText(t, explain(a, 5), `was never heard`, `Peers that are down:\n  bgp \S+103 .*connection refused`)
	lab.ExpectText(t, explain(b, 1), `in VPN blue is active: learned by BGP`, `RD 65000:1 of PE 192.0.2.1`, `learned_from_bgp`)
	lab.ExpectText(t, explain(b, 1, "--vpn", "red"), `is in BGP, but none of the route's targets is imported`, `target:65000:1 `)
	lab.ExpectText(t, explain(b, 4), `is no longer active`, `Reflected SAs:`)
	lab.ExpectText(t, events.Output(), `blue source_added \(10.0.0.4, 239.1.4.1\) bgp`, `blue source_removed \(10.0.0.4,`)

	lab.ExpectText(t, a.CLI("show", "rejected"), `\(10.0.0.3, 239.1.3.1\) +msdp .* filter_in: `)
	lab.ExpectText(t, a.CLI("show", "peers"), `^msdp +blue +\S+ +established .* hold \d+s keepalive \d+s`)
	lab.ExpectText(t, lab.Loopback.Shell(t, "%s __complete show sources --socket %s --vpn ''", lab.Binary(t), b.Socket), "^blue\nred$")

	expectFilteredSources(t, a, rpA.RP)
	expectJSONFields(t, a)
	expectGuardedAccess(t, a, "hunter2")
	expectUsageErrors(t, a)
}

func expectFilteredSources(t *testing.T, g *lab.Gateway, peer netip.Addr) {
	for filter, want := range map[string]int{"--group=239.1.2.0/24": 1, "--source=10.0.0.0/8": 2, "--rp=10.9.9.9": 0, "--peer=" + peer.String(): 2, "--vpn=blue": 2} {
		got := strings.Count(g.CLI("show", "sources", filter), "\nblue ")
		if got != want {
			t.Errorf("%s gave %d rows, want %d", filter, got, want)
		}
	}
}

// expectJSONFields looks at real rows, because the field names are a promise.
func expectJSONFields(t *testing.T, g *lab.Gateway) {
	for what, want := range map[string]string{
		"sources":                    "announced bgp_peers expires group only origin origins peer rp sent_to source vpn",
		"routes --group 239.0.0.0/8": "communities family group imported_by local_pref next_hop originator rd rp source type vpn",
	} {
		var rows []map[string]json.RawMessage
		lab.Check(t, json.Unmarshal([]byte(g.CLI(strings.Fields("show "+what+" --json")...)), &rows))
		got := strings.Join(slices.Sorted(maps.Keys(rows[0])), " ")
		if got != want {
			t.Errorf("%s has the fields %s", what, got)
		}
	}
}

// expectGuardedAccess checks that the HTTP port shows no password and takes no command, and who may use the socket.
func expectGuardedAccess(t *testing.T, g *lab.Gateway, password string) {
	for _, route := range []string{"/", "/metrics", "/healthz", "/readyz", "/api/peers", "/api/vpns", "/api/status", "/api/joins"} {
		status, body := g.Request(http.MethodGet, route)
		leaked := strings.Contains(body+g.Output(), password)
		if status != http.StatusOK || leaked {
			t.Errorf("%s: status %d, or the password was shown", route, status)
		}
	}
	for _, route := range []string{"/api/reload", "/api/clear/cache"} {
		status, _ := g.Request(http.MethodPost, route)
		if status != http.StatusMethodNotAllowed {
			t.Errorf("POST %s on the HTTP port: status %d", route, status)
		}
	}

	info, err := os.Stat(g.Socket)
	lab.Check(t, err)
	if info.Mode().Perm() != 0o660 {
		t.Errorf("the control socket has the mode %v", info.Mode())
	}
}

func expectUsageErrors(t *testing.T, g *lab.Gateway) {
	for want, args := range map[string][]string{
		"no VPN of that name":            {"show", "sources", "--vpn", "x"},
		`"x" is not an address`:          {"explain", "x", "239.1.1.1"},
		"no such peer":                   {"clear", "peer", "10.9.9.9"},
		"usage: sagw show sources|peers": {"show", "all"},
	} {
		out, err := g.Try(args...)
		if err == nil || !strings.Contains(out, want) {
			t.Errorf("%v: %v, %s", args, err, out)
		}
	}
}

func TestClear(t *testing.T) {
	p := lab.NewPlant(t)
	a, b, _, _ := p.Pair()
	a.CLI("clear", "peer", p.Addr(102).String())
	a.CLI("clear", "peer", p.Addr(1).String(), "--vpn", "blue")
	lab.Eventually(t, "both sessions have been reset and are back", func() bool {
		return !slices.ContainsFunc(a.Peers(""), func(p api.Peer) bool { return p.Resets != 1 || p.State != api.Established })
	})
	lab.ExpectText(t, b.CLI("show", "peers"), "received NOTIFICATION 6/4")

	c := p.Start(p.Speaker(3), strings.Replace(p.VPN(3), "sa_hold_time = 3", "", 1))
	lab.Dial(t, lab.Loopback, p.Addr(3), p.MSDPOf(3)).Send(lab.SAs(p.Addr(3), 9, lab.Camera, lab.Flow{Source: lab.Camera.Source, Group: lab.Camera.Source}))
	lab.Eventually(t, "the source is a route", func() bool { return len(c.SourceRoutes("")) == 1 })
	c.CLI("clear", "cache")
	if len(c.SourceRoutes("")) != 0 || c.Metric("sagw_drops_total") != 1 {
		t.Errorf("routes after clearing the cache: %+v", c.Routes(""))
	}
	c.CLI("clear", "counters")
	if c.Metric("sagw_drops_total")+c.Metric("sagw_msdp_messages_total")+c.Metric("sagw_conversions_total") != 0 {
		t.Error("counters are left")
	}
}

func TestReload(t *testing.T) {
	p := lab.NewPlant(t)
	a, b, rpA, rpB := p.Pair()
	rpA.Announce(lab.Flows(1, 2)...)
	rpB.Announce(lab.NthFlow(3))
	a.WaitSources(3)
	b.WaitSources(3)
	core, vpn := p.Speaker(1)+p.Peer(2), p.VPN(1)
	lab.ExpectText(t, a.Reload(core+vpn), "^nothing changed$")

	// Each change shows at the other site, or here, without waiting for anything to expire.
	for _, tt := range []struct {
		vpn         string
		here, there int
	}{
		{vpn + "filter_in = [{ action = 'deny', source = '10.0.0.1' }]", 2, 2},
		{strings.Replace(vpn, "route_targets = '65000:1'", "import_targets = '65000:1'\nexport_targets = '65000:7'", 1), 3, 1},
		{strings.Replace(vpn, "route_targets = '65000:1'", "import_targets = '65000:7'\nexport_targets = '65000:1'", 1), 2, 3},
		{p.VPN(1, "ssm_groups = '239.1.3.0/24'"), 2, 3},
		{p.VPN(1, "convert.msdp_to_bgp = false"), 3, 1},
		{strings.Replace(vpn, "rd = '65000:1'", "rd = '65000:77'", 1), 3, 3},
	} {
		lab.ExpectText(t, a.Reload(core+tt.vpn), "^VPN blue changed$")
		a.WaitSources(tt.here)
		b.WaitSources(tt.there)
	}
	lab.Eventually(t, "only the new RD is left", func() bool {
		routes := b.Routes("peer=" + p.Addr(101).String())
		hasOldRD := func(r api.Route) bool { return r.RD != "65000:77" }
		return len(routes) == 3 && !slices.ContainsFunc(routes, hasOldRD) // two sources and an address
	})

	for want, config := range map[string]string{
		`(?s)did you mean mesh_group.*is not a prefix.*old config runs on`: core + vpn + "meshgroup = 'a'\nrpf_for = 'x'",
		`bgp.router_id: a change here needs a restart`:                     strings.Replace(core, "192.0.2.1", "192.0.2.7", 1) + p.VPN(1, "observe_only = true"),
	} {
		a.Write(config)
		out, err := a.Try("reload")
		if lab.ExpectText(t, out, want); err == nil || a.Metric("sagw_config_last_reload_successful") != 0 || a.VPN().Routes != 2 {
			t.Errorf("a bad file gave %v and %+v", err, a.VPN())
		}
	}

	a.Write(core + p.Peer(3) + vpn + p.Expand("[[vpn.msdp.peer]]\naddress = '@.9'\n[[vpn]]\nname = 'red'\nrd = '65000:9'\nroute_targets = '65000:1'\n"))
	a.Signal(syscall.SIGHUP)
	a.WaitSources(6)
	if resets := a.Metric("sagw_bgp_peer_resets_total") + a.Metric("sagw_msdp_peer_resets_total"); resets != 0 || a.Metric("sagw_config_last_reload_successful") != 1 {
		t.Errorf("%v sessions were reset", resets)
	}
	lab.ExpectText(t, a.Reload(core), "VPN blue removed", "VPN red removed", `BGP peer \S+103 removed`)
	b.WaitSources(1)
}

func TestRoutesTurnedAwayComeBack(t *testing.T) {
	p := lab.NewPlant(t)
	g := p.Start(p.Speaker(1), p.Peer(2, "passive = true"), p.VPN(1, "max_sources = 2"))
	conn := lab.DialBGP(t, lab.Loopback, p.Addr(102), p.FirstBGP(), 0)
	conn.Send(lab.SARoutes(1, p.Addr(2), 1, lab.Flows(1, 3)...))
	lab.Eventually(t, "the third is turned away", func() bool { return g.VPN().Drops["vpn_limit"] == 1 })
	conn.Send(lab.SARoutes(1, p.Addr(2), 200, lab.Flows(10, 2000)...))
	lab.Eventually(t, "its record has been pushed out", func() bool { return g.VPN().Drops["vpn_limit"] == 2001 })
	lab.ExpectText(t, g.CLI("explain", "10.0.0.3", "239.1.3.1"), "is in BGP and imported, but the VPN holds as many sources as it may")
	conn.Send(lab.SARoutes(1, lab.NoRP, 200, lab.Flows(10, 2000)...), lab.SARoutes(1, lab.NoRP, 1, lab.NthFlow(1)))
	lab.Eventually(t, "the third is taken", func() bool { return len(g.Sources("source=10.0.0.3")) == 1 })
}
