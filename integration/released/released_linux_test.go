package released

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/drop"
)

var freeze = flag.Bool("freeze", false, "write the lists in testdata from this checkout, which must be a release")

func TestMain(m *testing.M) {
	m.Run()
	lab.RemoveBuilds()
}

// expectReleased checks that each fact of a frozen list is among the present ones, and returns those that are new. A
// fact is "subject" or "subject: detail".
func expectReleased(t *testing.T, list string, facts []string) (added []string) {
	t.Helper()
	path := filepath.Join("testdata", list+".txt")
	facts = slices.Compact(slices.Sorted(slices.Values(facts)))
	if *freeze {
		lab.Check(t, os.WriteFile(path, []byte(strings.Join(facts, "\n")+"\n"), 0o644))
	}

	frozen, err := os.ReadFile(path)
	lab.Check(t, err)
	promises := strings.Split(strings.TrimSpace(string(frozen)), "\n")
	for _, released := range promises {
		if !slices.Contains(facts, released) {
			t.Errorf("%s: a promise is broken\nreleased: %s\nnow:      %s", path, released, sameSubject(facts, released))
		}
	}
	return slices.DeleteFunc(facts, func(fact string) bool { return slices.Contains(promises, fact) })
}

func sameSubject(facts []string, released string) string {
	subject, _, _ := strings.Cut(released, ": ")
	for _, fact := range facts {
		if strings.HasPrefix(fact, subject+": ") {
			return fact
		}
	}
	return "gone"
}

func TestDropReasons(t *testing.T) {
	var names []string
	for why := drop.None + 1; why < drop.Count; why++ {
		names = append(names, why.String())
	}
	expectReleased(t, "drop-reasons", names)
}
