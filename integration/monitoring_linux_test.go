package integration

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/drop"
	"sagw/internal/operator/metrics"
)

func TestAlertRules(t *testing.T) {
	lab.Need(t, "promtool")
	t.Parallel()
	lab.Loopback.Shell(t, "cd %s/deploy; promtool check rules alerts.yml; promtool test rules alerts_test.yml", lab.Root())
}

func TestPrometheusScrapes(t *testing.T) {
	lab.Need(t, "prometheus", "promtool")
	p := newPlant(t)
	a, _, rpA, _ := p.pair()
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

// publishedFiles returns the content of the docs and of the files to deploy, by path.
func publishedFiles(t *testing.T) map[string]string {
	files := map[string]string{}
	for _, pattern := range []string{"README.md", "docs/*.md", "deploy/*.*"} {
		paths, err := fs.Glob(os.DirFS(lab.Root()), pattern)
		lab.Check(t, err)
		for _, path := range paths {
			files[path] = readProjectFile(t, path)
		}
	}
	return files
}

func TestNamesInDocsAndDeployExist(t *testing.T) {
	metricName := regexp.MustCompile(`\bsagw_[a-z][a-z_]*`)
	for path, content := range publishedFiles(t) {
		for _, name := range metricName.FindAllString(content, -1) {
			if !slices.Contains(metrics.Names(), name) {
				t.Errorf("%s names the metric %s, which does not exist", path, name)
			}
		}
	}
}

func TestLinksInDocsLeadSomewhere(t *testing.T) {
	localLink := regexp.MustCompile(`\]\(([^)#:]+)[)#]`)
	project := os.DirFS(lab.Root())
	for path, content := range publishedFiles(t) {
		for _, link := range localLink.FindAllStringSubmatch(content, -1) {
			target := link[1]
			if _, err := fs.Stat(project, filepath.Join(filepath.Dir(path), target)); err != nil {
				t.Errorf("%s links to %s: %v", path, target, err)
			}
		}
	}
}

func TestEveryMetricAndReasonIsDocumented(t *testing.T) {
	names := metrics.Names()
	for why := drop.None + 1; why < drop.Count; why++ {
		names = append(names, why.String())
	}
	reference := readProjectFile(t, "docs/monitoring.md")
	for _, name := range names {
		if !strings.Contains(reference, "`"+name+"`") {
			t.Errorf("docs/monitoring.md lacks %s", name)
		}
	}
}
