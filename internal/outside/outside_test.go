package outside

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"testing"
)

// An observedTest notes how a test would have ended.
type observedTest struct {
	testing.TB
	outcome string
}

func (o *observedTest) Skipf(string, ...any)  { o.end("skips") }
func (o *observedTest) Fatalf(string, ...any) { o.end("fails") }

func (o *observedTest) end(outcome string) {
	o.outcome = outcome
	runtime.Goexit()
}

func TestOnlyAMissingFolderSkips(t *testing.T) {
	parent := t.TempDir()
	create := func(name string) string {
		path := filepath.Join(parent, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, nil, 0o644); err != nil {
			t.Fatal(err)
		}
		return path
	}
	expect := func(pattern string, atLeast int, outcome string, want ...string) {
		t.Helper()
		test := &observedTest{TB: t, outcome: "goes on"}
		var got []string
		var wg sync.WaitGroup
		wg.Go(func() { got = Files(test, pattern, atLeast) })
		wg.Wait()
		if test.outcome != outcome || !slices.Equal(got, want) {
			t.Errorf("with %d of %s, the test %s with %q; want that it %s with %q", atLeast, pattern, test.outcome, got, outcome, want)
		}
	}
	create("checkout/go.mod")
	t.Chdir(filepath.Dir(create("checkout/pim/pim.go")))
	expect("wire/*.pcap", 1, "skips")

	capture := create("shared/wire/a.pcap")
	expect("wire/*.pcap", 1, "goes on", capture)
	expect("wire/*.pcap", 2, "fails")
	expect("wire/b.pcap", 1, "fails")
	expect("configs/*", 0, "fails")
}
