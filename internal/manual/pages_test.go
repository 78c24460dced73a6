package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

const projectRoot = "../.."

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// findInPage returns the first group of each match in a page of docs/. There must be a match.
func findInPage(t *testing.T, page, pattern string) (found []string) {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(projectRoot, "docs", page))
	check(t, err)
	for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(content, -1) {
		found = append(found, string(match[1]))
	}
	if len(found) == 0 {
		t.Fatalf("%s has no match for %s", page, pattern)
	}
	return found
}

func codeBlocks(t *testing.T, page, language string) []string {
	t.Helper()
	return findInPage(t, page, "(?s)```"+language+"\n(.*?)```")
}
