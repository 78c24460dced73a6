package interop

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"sagw/integration/lab"
)

// dashboardSeries are two gateways with the same peers, of which only those of pe1 are in trouble.
const dashboardSeries = `
sagw_bgp_peer_info{instance="pe1",peer="192.0.2.1",description="rr1"} 1
sagw_bgp_peer_up{instance="pe1",peer="192.0.2.1"} 0
sagw_bgp_peer_shutdown{instance="pe1",peer="192.0.2.1"} 0
sagw_bgp_peer_info{instance="pe1",peer="192.0.2.2"} 1
sagw_bgp_peer_up{instance="pe1",peer="192.0.2.2"} 1
sagw_bgp_peer_no_mvpn{instance="pe1",peer="192.0.2.2"} 1
sagw_bgp_peer_info{instance="pe1",peer="192.0.2.3"} 1
sagw_bgp_peer_up{instance="pe1",peer="192.0.2.3"} 0
sagw_bgp_peer_shutdown{instance="pe1",peer="192.0.2.3"} 1
sagw_bgp_peer_info{instance="pe2",peer="192.0.2.1"} 1
sagw_bgp_peer_up{instance="pe2",peer="192.0.2.1"} 1
sagw_bgp_peer_no_mvpn{instance="pe2",peer="192.0.2.1"} 0
sagw_msdp_peer_info{instance="pe1",vpn="blue",peer="10.0.0.1",description="rp"} 1
sagw_msdp_peer_up{instance="pe1",vpn="blue",peer="10.0.0.1"} 0
sagw_msdp_peer_info{instance="pe1",vpn="red",peer="10.0.0.1"} 1
sagw_msdp_peer_up{instance="pe1",vpn="red",peer="10.0.0.1"} 1
sagw_msdp_peer_info{instance="pe1",vpn="red",peer="10.0.0.2"} 1
sagw_msdp_peer_up{instance="pe1",vpn="red",peer="10.0.0.2"} 0
sagw_msdp_peer_shutdown{instance="pe1",vpn="red",peer="10.0.0.2"} 1
sagw_vpn_info{instance="pe1",vpn="blue"} 1
sagw_vpn_up{instance="pe1",vpn="blue"} 0
sagw_vpn_warnings{instance="pe1",vpn="blue"} 0
sagw_vpn_rpt_spt{instance="pe1",vpn="blue"} 0
sagw_vpn_info{instance="pe1",vpn="red"} 1
sagw_vpn_up{instance="pe1",vpn="red"} 1
sagw_vpn_warnings{instance="pe1",vpn="red"} 2
sagw_vpn_rpt_spt{instance="pe1",vpn="red"} 1`

// dashboardRows holds the one row that each table must show for dashboardSeries.
var dashboardRows = map[string]string{
	"BGP peers that are down":        `sagw_bgp_peer_info{instance="pe1",peer="192.0.2.1",description="rr1"}`,
	"BGP peers without MCAST-VPN":    `sagw_bgp_peer_info{instance="pe1",peer="192.0.2.2"}`,
	"MSDP peers that are down":       `sagw_msdp_peer_info{instance="pe1",vpn="blue",peer="10.0.0.1",description="rp"}`,
	"VPNs that are not up":           `sagw_vpn_info{instance="pe1",vpn="blue"}`,
	"VPNs with warnings":             `sagw_vpn_info{instance="pe1",vpn="red"}`,
	"VPNs with a PE in rpt-spt mode": `sagw_vpn_info{instance="pe1",vpn="red"}`,
}

// dashboardPanels returns the queries of each panel by its title, with all gateways and VPNs selected.
func dashboardPanels(t *testing.T) map[string][]string {
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []struct{ Expr string }
		}
	}
	lab.Check(t, json.Unmarshal([]byte(lab.ReadProjectFile(t, "deploy/grafana-dashboard.json")), &dashboard))
	variables := strings.NewReplacer("$instance", ".*", "$vpn", ".*", "$__rate_interval", "1m")
	queries := map[string][]string{}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries[panel.Title] = append(queries[panel.Title], variables.Replace(target.Expr))
		}
	}
	return queries
}

func dashboardQueries(t *testing.T) (queries []string) {
	for _, ofPanel := range dashboardPanels(t) {
		queries = append(queries, ofPanel...)
	}
	return queries
}

func TestDashboardNamesWhatIsWrong(t *testing.T) {
	lab.Need(t, "promtool")
	t.Parallel()
	var unitTest strings.Builder
	unitTest.WriteString("tests:\n- interval: 1m\n  input_series:\n")
	for line := range strings.SplitSeq(strings.TrimSpace(dashboardSeries), "\n") {
		series, value, _ := strings.Cut(line, " ")
		fmt.Fprintf(&unitTest, "  - {series: %q, values: %q}\n", series, value)
	}

	unitTest.WriteString("  promql_expr_test:\n")
	panels := dashboardPanels(t)
	for title, row := range dashboardRows {
		if len(panels[title]) != 1 {
			t.Fatalf("the panel %q has %d queries, want 1", title, len(panels[title]))
		}
		fmt.Fprintf(&unitTest, "  - {expr: %q, eval_time: 0m, exp_samples: [{labels: %q, value: 1}]}\n", panels[title][0], row)
	}
	lab.Loopback.Shell(t, "promtool test rules %s", lab.WriteFile(t, lab.TempDir(t), "dashboard.yml", unitTest.String()))
}
