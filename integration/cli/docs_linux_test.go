package cli

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/integration/lab/sample"
	"sagw/internal/drop"
	"sagw/internal/operator/metrics"
)

// publishedFiles returns the content of the docs and of the files to deploy, by path.
func publishedFiles(t *testing.T) map[string]string {
	files := map[string]string{}
	for _, pattern := range []string{"README.md", "docs/*.md", "deploy/*.*"} {
		paths, err := fs.Glob(os.DirFS(lab.Root()), pattern)
		lab.Check(t, err)
		for _, path := range paths {
			files[path] = lab.ReadProjectFile(t, path)
		}
	}
	return files
}

func metricNames(t *testing.T) []string {
	return slices.Sorted(maps.Keys(sample.Scrape(t, metrics.Handler(sample.Gateway{}))))
}

func TestNamesInDocsAndDeployExist(t *testing.T) {
	names := metricNames(t)
	metricName := regexp.MustCompile(`\bsagw_[a-z][a-z_]*`)
	for path, content := range publishedFiles(t) {
		for _, name := range metricName.FindAllString(content, -1) {
			if !slices.Contains(names, name) {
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
	names := metricNames(t)
	for why := drop.None + 1; why < drop.Count; why++ {
		names = append(names, why.String())
	}
	reference := lab.ReadProjectFile(t, "docs/monitoring.md")
	for _, name := range names {
		if !strings.Contains(reference, "`"+name+"`") {
			t.Errorf("docs/monitoring.md lacks %s", name)
		}
	}
}
