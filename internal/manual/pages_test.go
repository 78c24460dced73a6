package manual

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
)

const projectRoot = "../.."

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(projectRoot, path))
	check(t, err)
	return string(content)
}

// projectFiles returns paths from the project's root. It leaves out git's files, and what the scripts fetch or build.
func projectFiles(t *testing.T) (paths []string) {
	t.Helper()
	err := fs.WalkDir(os.DirFS(projectRoot), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.Type().IsRegular():
			paths = append(paths, path)
		case entry.IsDir() && slices.Contains([]string{".git", ".tools", "dist"}, path):
			return fs.SkipDir
		}
		return nil
	})
	check(t, err)
	return paths
}

// findInPage returns the first group of each match in a page of docs/. There must be a match.
func findInPage(t *testing.T, page, pattern string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(readFile(t, "docs/"+page), -1) {
		found = append(found, match[1])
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
