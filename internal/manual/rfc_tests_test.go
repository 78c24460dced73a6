package manual

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// The page names a test as FOLDER.NAME, since several packages have tests of one name.
func TestTestsOfRFCSectionsExist(t *testing.T) {
	sources := map[string]string{}
	for _, test := range findInPage(t, "rfc-tests.md", "`([^` ]*(?:Test|Fuzz)[^` ]*)`") {
		folder, name, _ := strings.Cut(test, ".")
		if sources[folder] == "" {
			sources[folder] = testSources(t, folder)
		}
		if !strings.Contains(sources[folder], "\nfunc "+name+"(") {
			t.Errorf("docs/rfc-tests.md names %s, which does not exist", test)
		}
	}
}

// testSources joins the test files of a package, which the page names without "internal/".
func testSources(t *testing.T, folder string) string {
	var all strings.Builder
	for _, parent := range []string{".", "internal"} {
		paths, err := filepath.Glob(filepath.Join(projectRoot, parent, folder, "*_test.go"))
		check(t, err)
		for _, path := range paths {
			content, err := os.ReadFile(path)
			check(t, err)
			all.Write(content)
		}
	}
	return all.String()
}
