package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

func TestVersionAndCheckArguments(t *testing.T) {
	p := lab.NewPlant(t)
	sagw := func(args ...string) string {
		out, err := lab.Loopback.Run(lab.Binary(t), args...)
		return fmt.Sprint(out, "failed: ", err != nil)
	}
	path := lab.WriteFile(t, lab.TempDir(t), "c.toml", p.Speaker(1)+p.Peer(2)+p.VPN(1))

	lab.ExpectText(t, sagw("--version"), `\Asagw \S+ \(go.*\nfailed: false`)
	if flag, command := sagw("--version"), sagw("version"); flag != command {
		t.Errorf("--version prints %q, and version %q", flag, command)
	}
	lab.ExpectText(t, sagw("check", path), `c.toml is valid .*warnings: 0\)\nfailed: false`)
	lab.ExpectText(t, sagw("check", "--config", path), `c.toml is valid .*\nfailed: false`)
	lab.ExpectText(t, sagw("check", path, path), `takes one file.*\nfailed: true`)
	lab.ExpectText(t, sagw("check", path, "--config", path), `name the file once.*\nfailed: true`)
}

func TestShowConfig(t *testing.T) {
	p := lab.NewPlant(t)
	running := p.Speaker(1) + p.Peer(2, "password = 'hunter2'", "shutdown = true") + p.VPN(1, "max_sources = 7")
	g := p.Start(running)
	g.Write(strings.Replace(running, "max_sources = 7", "max_sources = 8", 1))

	text := g.CLI("show", "config")
	lab.ExpectText(t, text, `^max_sources = 7$`, `^hold_time = "90s"$`, "^# password is set")
	lab.ExpectText(t, checkOf(p, text)(), `is valid \(VPNs: 1, BGP peers: 1, warnings: 0\)`)
	asJSON := g.CLI("show", "config", "--json")
	lab.ExpectText(t, asJSON, `"max_sources":7`, `"password_set":true`)
	if strings.Contains(text+asJSON, "hunter2") {
		t.Error("the password is shown")
	}

	g.CLI("reload")
	lab.ExpectText(t, g.CLI("show", "config", "--vpn", "blue"), `^max_sources = 8$`)
	for _, route := range []string{"GET /api/config", "GET /api/config.toml", "POST /api/reload/dry-run"} {
		method, path, _ := strings.Cut(route, " ")
		if status, _ := g.Request(method, path); status != http.StatusNotFound && status != http.StatusMethodNotAllowed {
			t.Errorf("the HTTP port answers %s with %d", route, status)
		}
	}
}

func TestDryRunChangesNothing(t *testing.T) {
	p := lab.NewPlant(t)
	a, _, _, _ := p.Pair()
	before := a.CLI("show", "config")

	a.Write(p.Speaker(1) + p.Peer(2, "password = 'hunter2'", "hold_time = 30") + p.VPN(1))
	out := a.CLI("reload", "--dry-run")
	lab.ExpectText(t, out, `^  bgp.peer\[\S+\].hold_time: "90s" -> "30s"$`, `^  bgp.peer\[\S+\].password: added$`,
		`^  BGP peer \S+ resets: a change of hold_time, password$`, "^This was a dry run")
	if strings.Contains(out+a.CLI("reload", "--dry-run", "--json"), "hunter2") {
		t.Error("the password is shown")
	}

	a.Write(p.Speaker(1, "restart_time = 5") + p.Peer(2) + p.VPN(1))
	out, err := a.Try("reload", "--dry-run")
	lab.ExpectText(t, out, "bgp.restart_time: a change here needs a restart", "a reload would be refused")

	isUntouched := a.CLI("show", "config") == before && a.Metric("sagw_config_last_reload_successful") == 1 && peerRow(a, p.Addr(102)).Resets == 0
	if err == nil || !isUntouched {
		t.Errorf("a refused dry run gave %v; the gateway is untouched: %v", err, isUntouched)
	}
}

// A hub is gateway 1 with gateways 2 and 3 as both its BGP and its MSDP peers. Their counters outlive its reloads.
type hub struct {
	*lab.Gateway
	lab.Plant
	config string
	spokes []*lab.Gateway
}

func newHub(p lab.Plant) hub {
	vpnOf := func(n int) string {
		vpn, _, _ := strings.Cut(p.VPN(n), "[[vpn.msdp.peer]]")
		return vpn + "connect_retry = 0.2\n# vpn.msdp\n"
	}
	port := fmt.Sprint("port = ", lab.MSDPPort)
	h := hub{Plant: p}
	for n := 2; n <= 3; n++ {
		h.spokes = append(h.spokes, p.Start(p.Speaker(n), p.Peer(1, "passive = true"), vpnOf(n), msdpPeer(p, 101, port)))
	}
	h.config = p.Speaker(1) + p.Peer(2, "# bgp 2") + p.Peer(3, "# bgp 3") + vpnOf(1) +
		msdpPeer(p, 102, port, "# msdp 2") + msdpPeer(p, 103, port, "# msdp 3") + "# end\n"
	h.Gateway = p.Start(h.config)
	h.WaitUp(4)
	for _, spoke := range h.spokes {
		spoke.WaitUp(2)
	}
	return h
}

func connectionName(protocol string, peer netip.Addr) string {
	return fmt.Sprint(protocol, " ", peer.As4()[3]-100)
}

// lostConnections returns those that the far ends saw go down.
func (h hub) lostConnections() (lost []string) {
	for i, spoke := range h.spokes {
		for _, peer := range spoke.Peers("") {
			if peer.Resets > 0 {
				lost = append(lost, connectionName(peer.Protocol, h.Addr(102+i)))
			}
		}
	}
	slices.Sort(lost)
	return lost
}

// endedBy returns the connections that a reload says it resets or closes.
func (h hub) endedBy(args ...string) (ended []string) {
	var result api.Result
	lab.Check(h.T, json.Unmarshal([]byte(h.CLI(append(args, "--json")...)), &result))
	if len(result.Keys) == 0 {
		h.T.Errorf("%v names no key", args)
	}
	for _, c := range result.Connections {
		if c.Effect != "opens" {
			ended = append(ended, connectionName(c.Protocol, c.Address))
		}
	}
	slices.Sort(ended)
	return ended
}

func TestReloadNamesExactlyTheConnectionsThatReset(t *testing.T) {
	t.Parallel()
	for name, tt := range map[string]struct {
		edits []string // in pairs
		want  string
	}{
		"BGP settings that apply in place": {[]string{"# bgp 2", "max_routes = 99\ndescription = 'x'", "# bgp 3", "bfd_multiplier = 5"}, ""},
		"MSDP policy":                      {[]string{"# msdp 2", "mesh_group = 'a'\nsa_hold_time = 9", "# msdp 3", "filter_in = 'domain_local'"}, ""},
		"RD and targets":                   {[]string{"'65000:1'", "'65000:7'"}, ""},
		"another VPN":                      {[]string{"# end", redVPN + "route_targets = '65000:9'"}, ""},
		"a BGP timer":                      {[]string{"# bgp 2", "hold_time = 30"}, "bgp 2"},
		"a reflector client":               {[]string{"# bgp 2", "route_reflector_client = true"}, "bgp 2, bgp 3"},
		"the global table":                 {[]string{"# end", globalTable}, "bgp 2, bgp 3"},
		"an MSDP timer":                    {[]string{"# msdp 3", "hold_time = 30"}, "msdp 3"},
		"an inherited MSDP timer":          {[]string{"# vpn.msdp", "hold_time = 30"}, "msdp 2, msdp 3"},
		"shutdown":                         {[]string{"# bgp 3", "shutdown = true", "# msdp 2", "shutdown = true"}, "bgp 3, msdp 2"},
		"another name":                     {[]string{"'blue'", "'green'"}, "msdp 2, msdp 3"},
		"another VRF":                      {[]string{"name = 'blue'", "name = 'blue'\nvrf = 'missing'"}, "msdp 2, msdp 3"},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHub(lab.NewPlant(t))
			h.Write(strings.NewReplacer(tt.edits...).Replace(h.config))
			foretold := h.endedBy("reload", "--dry-run")
			named := h.endedBy("reload")
			if !slices.Equal(foretold, named) || strings.Join(named, ", ") != tt.want {
				t.Fatalf("the dry run names %q and the reload %q, want %q", foretold, named, tt.want)
			}

			lab.Eventually(t, "the peers have lost exactly those", func() bool { return slices.Equal(h.lostConnections(), named) })
			h.expectOthersUndisturbed(named)
		})
	}
}

// expectOthersUndisturbed waits for the hub's side of the other connections. Had it closed one, that would be back only
// after the far end had counted the loss.
func (h hub) expectOthersUndisturbed(ended []string) {
	lab.Eventually(h.T, "the other connections are up", func() bool {
		return !slices.ContainsFunc(h.Peers(""), func(peer api.Peer) bool {
			return peer.State != api.Established && !slices.Contains(ended, connectionName(peer.Protocol, peer.Address))
		})
	})
	if lost := h.lostConnections(); !slices.Equal(lost, ended) {
		h.T.Errorf("the peers lost %q, and the reload named %q", lost, ended)
	}
}
