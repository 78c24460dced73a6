package lab

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"sagw/internal/host/sockets"
	"sagw/internal/operator/api"
)

// A Gateway is a running sagw binary.
type Gateway struct {
	*Process
	t          T
	host       Host
	command    []string
	dir        string
	ConfigPath string
	Socket     string
	HTTP       netip.AddrPort
}

// StartGateway runs a config, to which it adds the [http] and [control] sections, and waits until the gateway is ready.
// The command, if given, stands in for the binary.
func StartGateway(t T, h Host, config string, command ...string) *Gateway {
	t.Helper()
	if len(command) == 0 {
		command = []string{Binary(t)}
	}
	g := &Gateway{t: t, host: h, command: command, dir: TempDir(t)}
	g.Socket = filepath.Join(g.dir, "sock")
	g.Write(config)
	g.Restart()
	t.Cleanup(g.describeIfFailed)
	return g
}

// describeIfFailed logs the start of what an operator would look at.
func (g *Gateway) describeIfFailed() {
	if !g.t.Failed() || g.Exited() {
		return
	}
	for _, table := range []string{"vpns", "joins", "senders", "rejected"} {
		out, _ := g.Try("show", table)
		g.t.Logf("show %s:\n%.1500s", table, out)
	}
	out, _ := g.host.Run("sh", "-c", "ip -s mroute show table all; ip -6 -s mroute show table all")
	g.t.Logf("the kernel's entries:\n%.1500s", out)
}

// Write replaces the config file.
func (g *Gateway) Write(config string) {
	g.t.Helper()
	g.ConfigPath = WriteFile(g.t, g.dir, "config.toml", fmt.Sprintf("%s\n[http]\nlisten = '127.0.0.1:0'\n[control]\nsocket = %q\n", config, g.Socket))
}

var startedLine = regexp.MustCompile(`msg=started .* http=(\S+)`)

// Restart starts the gateway again after it has been stopped.
func (g *Gateway) Restart() {
	t := g.t
	t.Helper()
	p := g.host.Start(t, g.command[0], slices.Concat(g.command[1:], []string{"run", "--config", g.ConfigPath})...)
	t.Cleanup(func() {
		if running := !p.Exited(); running && p.Stop(syscall.SIGTERM) != 0 {
			t.Errorf("the gateway did not stop cleanly")
		}
		if _, report, found := strings.Cut(p.Output(), "DATA RACE"); found {
			t.Errorf("data race: %.5000s", report)
		} else if _, report, found := strings.Cut(p.Output(), "panic: "); found {
			t.Errorf("panic: %.5000s", report)
		}
	})
	Eventually(t, "the gateway has started", func() bool { return p.Exited() || startedLine.MatchString(p.Output()) })
	if p.Exited() {
		t.Fatalf("the gateway did not start")
	}
	g.Process, g.HTTP = p, netip.MustParseAddrPort(startedLine.FindStringSubmatch(p.Output())[1])
}

// Try runs a command of the binary against the gateway.
func (g *Gateway) Try(args ...string) (string, error) {
	return Loopback.Run(Binary(g.t), append(args, "--socket", g.Socket)...)
}

// CLI runs a command that must succeed.
func (g *Gateway) CLI(args ...string) string {
	g.t.Helper()
	out, err := g.Try(args...)
	if err != nil {
		g.t.Fatalf("sagw %v: %v\n%s", args, err, out)
	}
	return out
}

// Reload writes a config, applies it, and returns what the command printed.
func (g *Gateway) Reload(config string) string {
	g.t.Helper()
	g.Write(config)
	return g.CLI("reload")
}

// Watch runs sagw watch, and returns once that is printing events.
func (g *Gateway) Watch(args ...string) *Process {
	g.t.Helper()
	p := Loopback.Start(g.t, Binary(g.t), append([]string{"watch", "--socket", g.Socket}, args...)...)
	Eventually(g.t, "watch is running", func() bool { g.CLI("reload"); return p.Output() != "" })
	return p
}

func list[T any](g *Gateway, route, query string) []T {
	g.t.Helper()
	values, _ := url.ParseQuery(query)
	rows, err := api.List[T](context.Background(), api.Client{Socket: g.Socket}, route, values)
	Check(g.t, err)
	return rows
}

// These fetch rows over the control socket. The query is as in a URL.

func (g *Gateway) Sources(query string) []api.Source { return list[api.Source](g, "sources", query) }
func (g *Gateway) Routes(query string) []api.Route   { return list[api.Route](g, "routes", query) }
func (g *Gateway) Joins(query string) []api.Join     { return list[api.Join](g, "joins", query) }
func (g *Gateway) Groups(query string) []api.Group   { return list[api.Group](g, "groups", query) }
func (g *Gateway) Senders(query string) []api.Sender { return list[api.Sender](g, "senders", query) }
func (g *Gateway) Peers(query string) []api.Peer     { return list[api.Peer](g, "peers", query) }
func (g *Gateway) VPNs() []api.VPN                   { return list[api.VPN](g, "vpns", "") }

// SourceRoutes returns the Source Active routes among Routes.
func (g *Gateway) SourceRoutes(query string) []api.Route {
	return slices.DeleteFunc(g.Routes(query), func(r api.Route) bool { return r.Type != "source_active" })
}

// VPN returns the first VPN.
func (g *Gateway) VPN() api.VPN { return g.VPNs()[0] }

// WaitUp waits until n peers and neighbours are established.
func (g *Gateway) WaitUp(n int) {
	g.t.Helper()
	Eventually(g.t, fmt.Sprint(n, " peers are up"), func() bool {
		return len(slices.DeleteFunc(g.Peers(""), func(p api.Peer) bool { return p.State != api.Established })) == n
	})
}

// WaitSources waits until the gateway holds n sources.
func (g *Gateway) WaitSources(n int) {
	g.t.Helper()
	Eventually(g.t, fmt.Sprint("the gateway holds ", n, " sources"), func() bool {
		held := 0
		for _, v := range g.VPNs() {
			held += v.Sources
		}
		return held == n
	})
}

// Request asks the HTTP port.
func (g *Gateway) Request(method, path string) (status int, body string) {
	g.t.Helper()
	client := http.Client{Timeout: Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return sockets.Dial(ctx, g.host.Instance, netip.Addr{}, g.HTTP, sockets.Security{})
		},
	}}
	request, err := http.NewRequest(method, "http://"+g.HTTP.String()+path, nil)
	Check(g.t, err)
	response, err := client.Do(request)
	Check(g.t, err)
	defer response.Body.Close()
	b, err := io.ReadAll(response.Body)
	Check(g.t, err)
	return response.StatusCode, string(b)
}

// Metric returns the sum of the series that start with a text.
func (g *Gateway) Metric(series string) (sum float64) {
	g.t.Helper()
	_, page := g.Request(http.MethodGet, "/metrics")
	for line := range strings.Lines(page) {
		if strings.HasPrefix(line, series) {
			value, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			sum += value
		}
	}
	return sum
}
