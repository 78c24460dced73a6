// Package outside finds, for tests, the captures and configs of other projects. They are not ours to keep in the
// repository, so they lie in the folder "shared" beside the checkout.
package outside

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// Files returns the files in the shared folder that match a pattern. It skips the test if there is no such folder, and
// fails it if fewer than atLeast match.
func Files(t testing.TB, pattern string, atLeast int) []string {
	t.Helper()
	folder := filepath.Join(filepath.Dir(checkout(t)), "shared")
	if _, err := os.Lstat(folder); errors.Is(err, fs.ErrNotExist) {
		t.Skipf("needs %s in the folder %s, which is not there", pattern, folder)
	}

	matches, err := fs.Glob(os.DirFS(folder), pattern)
	if err != nil {
		t.Fatal(err)
	}
	if wanted := max(atLeast, 1); len(matches) < wanted {
		t.Fatalf("%s should have %d files that match %s, but has %q", folder, wanted, pattern, matches)
	}
	for i, match := range matches {
		matches[i] = filepath.Join(folder, match)
	}
	return matches
}

// File is Files for one file.
func File(t testing.TB, name string) string {
	t.Helper()
	return Files(t, name, 1)[0]
}

// checkout returns the nearest folder that has a go.mod.
func checkout(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("the test does not run in a checkout")
	return ""
}
