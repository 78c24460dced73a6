package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// everyPackage brings in the dependencies that the page's program does without.
const everyPackage = `package main

import (
	_ "sagw/meshgroup"
	_ "sagw/msdp"
	_ "sagw/mvpnsa"
	_ "sagw/pim"
	_ "sagw/rpec"
)
`

func TestLibraryCanBeImportedAsThePageSays(t *testing.T) {
	cacheModuleGraph(t)
	program := codeBlocks(t, "library.md", "go")[0]
	want := codeBlocks(t, "library.md", "console")[0]
	modules := map[string]map[string]string{
		"the page's program": {"main.go": program},
		"every package":      {"main.go": program, "every.go": everyPackage},
	}

	for _, commands := range codeBlocks(t, "library.md", "sh") {
		for name, files := range modules {
			t.Run(name, func(t *testing.T) {
				got := runOffline(t, besideTheClone(t, files), commands)
				if got != want {
					t.Errorf("%sprinted\n%sbut the page shows\n%s", commands, got, want)
				}
			})
		}
	}
}

// cacheModuleGraph fetches the go.mod files that a workspace reads and a plain build does not, if the cache lacks them.
func cacheModuleGraph(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), "go", "mod", "graph")
	cmd.Dir = projectRoot
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("go mod graph: %v\n%s", err, out)
	}
}

// besideTheClone lays out the folders of the page, and returns that of the program.
func besideTheClone(t *testing.T, files map[string]string) string {
	clone, err := filepath.Abs(projectRoot)
	check(t, err)
	parent := t.TempDir()
	check(t, os.Symlink(clone, filepath.Join(parent, "sagw")))

	dir := filepath.Join(parent, "myapp")
	check(t, os.Mkdir(dir, 0o755))
	for name, content := range files {
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644))
	}
	return dir
}

// runOffline has only the module cache to draw on.
func runOffline(t *testing.T, dir, commands string) string {
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", commands)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), "GOPROXY=off", "GONOSUMDB=*", "GOWORK=", "GOFLAGS=-trimpath", "CGO_ENABLED=0")
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s%v\n%s", commands, err, &stderr)
	}
	return string(out)
}
