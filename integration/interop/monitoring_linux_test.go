package interop

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"testing"

	"sagw/integration/lab"
)

func TestAlertRules(t *testing.T) {
	lab.Need(t, "promtool")
	t.Parallel()
	lab.Loopback.Shell(t, "cd %s/deploy; promtool check rules alerts.yml; promtool test rules alerts_test.yml", lab.Root())
}

func TestPrometheusScrapes(t *testing.T) {
	lab.Need(t, "prometheus", "promtool")
	p := lab.NewPlant(t)
	a, _, rpA, _ := p.Pair()
	rpA.Announce(lab.Flows(1, 3)...)
	dir, address := lab.TempDir(t), p.Addr(200).String()+":19090"
	config := lab.WriteFile(t, dir, "prometheus.yml", fmt.Sprintf("global: {scrape_interval: 1s}\nrule_files: [%s/deploy/alerts.yml]\n"+
		"scrape_configs: [{job_name: sagw, static_configs: [{targets: ['%v']}]}]\n", lab.Root(), a.HTTP))
	lab.Loopback.Start(t, "prometheus", "--config.file", config, "--storage.tsdb.path", dir+"/data", "--web.listen-address", address)
	query := func(q string) (ok bool, values []string) {
		response, err := http.Get("http://" + address + "/api/v1/query?query=" + url.QueryEscape(q))
		if err != nil {
			return false, nil
		}
		defer response.Body.Close()
		var answer struct {
			Data struct {
				Result []struct{ Value [2]json.RawMessage }
			}
		}
		_ = json.NewDecoder(response.Body).Decode(&answer) // while it starts, Prometheus answers in plain text
		for _, r := range answer.Data.Result {
			values = append(values, string(r.Value[1]))
		}
		return response.StatusCode == http.StatusOK, values
	}
	lab.Eventually(t, "Prometheus has the sources", func() bool {
		_, values := query(`sagw_sources{vpn="blue",origin="msdp"}`)
		return slices.Equal(values, []string{`"3"`})
	})
	for _, q := range dashboardQueries(t) {
		if ok, _ := query(q); !ok {
			t.Errorf("Prometheus refuses the dashboard's query %s", q)
		}
	}
	_, page := a.Request(http.MethodGet, "/metrics")
	lab.Loopback.Shell(t, "grep sagw_ %s | promtool check metrics", lab.WriteFile(t, dir, "metrics", page))
}
