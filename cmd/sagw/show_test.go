package main

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"sagw/internal/daemon"
	"sagw/internal/forwarding"
	"sagw/internal/gateway"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/operator/api"
	"sagw/internal/operator/report"
	"sagw/internal/operator/text"
	"sagw/internal/settings"
)

// From here to printTargets is all that the file of a new table holds.
var targetsTable = report.Table{
	Name:    "targets",
	Help:    "The route targets that each VPN imports",
	Filters: []api.Parameter{api.ByVPN},
	Rows:    report.RowsOf(targets, printTargets),
}

type target struct {
	VPN    string `json:"vpn"`
	Target string `json:"target"`
}

func targets(b *report.Backend, f api.Filter) iter.Seq[target] {
	var rows []target
	for v := range b.VPNs(f) {
		for _, imported := range v.ImportTargets {
			rows = append(rows, target{v.Name, imported})
		}
	}
	return slices.Values(rows)
}

func printTargets(w io.Writer, rows iter.Seq[target]) error {
	return text.Table(w, rows, nil,
		text.Column("VPN", func(t *target) string { return t.VPN }),
		text.Column("TARGET", func(t *target) string { return t.Target }),
	)
}

func TestTableNeedsOnlyItsLineInTheList(t *testing.T) {
	const (
		asText = "VPN   TARGET\nblue  target:65000:1\nred   target:65000:2\n"
		asJSON = "[\n" + `{"vpn":"red","target":"target:65000:2"}` + "\n]\n"
	)
	for name, isLarge := range map[string]bool{"small": false, "large": true} {
		t.Run(name, func(t *testing.T) {
			table, others := targetsTable, report.Tables
			table.IsLarge = isLarge
			report.Tables = append(slices.Clone(others), table)
			t.Cleanup(func() { report.Tables = others })
			service := startTwoVPNs(t)

			for _, c := range []struct{ what, got, want string }{
				{"the text", sagw(t, "show", "targets"), "^" + asText + "$"},
				{"the JSON", sagw(t, "show", "targets", "--vpn", "red", "--json"), "^" + regexp.QuoteMeta(asJSON) + "$"},
				{"the HTTP port", get(t, service, "/api/targets?offset=1"), "^" + regexp.QuoteMeta(asJSON) + "$"},
				{"the list of commands", sagw(t, "show", "--help"), `\n  targets +The route targets that each VPN imports\n`},
				{"the flags", sagw(t, "show", "targets", "--help"), `--vpn NAME +only the VPN`},
				{"completion of the name", sagw(t, "__complete", "show", "tar"), "^targets\t"},
				{"completion of --vpn", sagw(t, "__complete", "show", "targets", "--vpn", ""), "^blue\nred\n"},
			} {
				if !regexp.MustCompile(c.want).MatchString(c.got) {
					t.Errorf("%s: got %q, want %q", c.what, c.got, c.want)
				}
			}
		})
	}
}

const twoVPNs = `
control.socket = %q
http.listen = "127.0.0.1:0"
bgp = { asn = 65000, router_id = "192.0.2.1", listen = [] }
vpn = [
  { name = "blue", rd = "65000:1", route_targets = "65000:1" },
  { name = "red", rd = "65000:2", route_targets = "65000:2" },
]`

// startTwoVPNs starts the gateway that commands then ask.
func startTwoVPNs(t *testing.T) *daemon.Service {
	socket := filepath.Join(t.TempDir(), "s")
	t.Setenv("SAGW_SOCKET", socket)
	c, err := settings.Parse("sagw.toml", fmt.Appendf(nil, twoVPNs, socket))
	if err != nil {
		t.Fatal(err)
	}
	service, err := daemon.Start(c, "test", gateway.Options{
		System: gateway.System{Host: emptyMachine{}, Kernel: emptyMachine{}}, Log: slog.New(slog.DiscardHandler), LogLevel: &slog.LevelVar{},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { service.Stop(false) })
	return service
}

// An emptyMachine has no namespace, so its VPNs open nothing.
type emptyMachine struct{ gateway.Kernel }

func (m emptyMachine) Watch(sockets.Instance, func()) gateway.HostWatch { return m }

func (emptyMachine) Snapshot() *host.Snapshot   { return &host.Snapshot{Err: errors.New("no namespace")} }
func (emptyMachine) Close()                     {}
func (emptyMachine) Leave()                     {}
func (emptyMachine) RemoveUnclaimed() error     { return nil }
func (emptyMachine) Guard(forwarding.GuardPlan) {}

func get(t *testing.T, service *daemon.Service, path string) string {
	response, err := http.Get(fmt.Sprint("http://", service.HTTPAddr, path))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(body)
}
