package metrics

import (
	"iter"
	"maps"
	"slices"
	"testing"

	"sagw/integration/lab/sample"
	"sagw/internal/operator/api"
)

// The checks of the docs and of the released names read this scrape, and would not see a metric that it lacks.
func TestFullGatewayShowsEveryMetric(t *testing.T) {
	scraped := sample.Scrape(t, Handler(sample.Gateway{}))
	if len(scraped) != len(all) {
		t.Errorf("%d metrics are defined, and a scrape has %d: %v", len(all), len(scraped), slices.Sorted(maps.Keys(scraped)))
	}
}

// oneVPN is a gateway with just that.
type oneVPN struct {
	sample.Gateway
	vpn api.VPN
}

func (g oneVPN) VPNs(api.Filter) iter.Seq[api.VPN] { return slices.Values([]api.VPN{g.vpn}) }

func TestSilentFlowsAndProbesAreCounted(t *testing.T) {
	vpn := slices.Collect(sample.Gateway{}.VPNs(api.Filter{}))[0]
	vpn.JoinsSilent = map[string]int{"no_packets": 2, "wrong_interface": 0}
	vpn.Members = []api.Member{{Probes: "up"}, {Probes: "up"}, {Probes: "impaired"}, {}}
	scraped := sample.Scrape(t, Handler(oneVPN{vpn: vpn}))

	for name, want := range map[string]map[string]float64{
		"sagw_joins_silent":  {"no_packets": 2, "wrong_interface": 0},
		"sagw_tunnel_probes": {"up": 2, "impaired": 1, "down": 0},
	} {
		got := map[string]float64{}
		for _, m := range scraped[name].GetMetric() {
			got[m.GetLabel()[0].GetValue()] = m.GetGauge().GetValue()
		}
		if !maps.Equal(got, want) {
			t.Errorf("%s is %v, want %v", name, got, want)
		}
	}
}
