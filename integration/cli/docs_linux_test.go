package cli

import (
	"io/fs"
	"maps"
	"os"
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
	for _, pattern := range []string{"README.md", "docs/*.md", "docs/dev/*.md", "deploy/*.*"} {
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

func TestEveryMetricAndReasonIsDocumented(t *testing.T) {
	var reasons []string
	for why := drop.None + 1; why < drop.Count; why++ {
		reasons = append(reasons, why.String())
	}
	expectListed(t, "docs/commands.md", "## Metrics", metricNames(t))
	expectListed(t, "docs/troubleshooting.md", "## Reasons", reasons)
}

func expectListed(t *testing.T, page, heading string, names []string) {
	_, reference, _ := strings.Cut(lab.ReadProjectFile(t, page), "\n"+heading+"\n")
	for _, name := range names {
		if !strings.Contains(reference, "`"+name+"`") {
			t.Errorf("%s lacks %s under %q", page, name, heading)
		}
	}
}
