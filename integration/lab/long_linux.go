package lab

import (
	"flag"
	"testing"
)

var runsLongTests bool

// Main is the TestMain of a package that has long tests, or may get some.
func Main(m *testing.M) {
	flag.BoolVar(&runsLongTests, "long", false, "also run the long tests, as scripts/test does")
	m.Run()
	RemoveBuilds()
}

// Long skips the test unless -long is given. A guest runs only the test that it was asked for, so it skips none.
func Long(t T) {
	t.Helper()
	if !runsLongTests && !inGuest() {
		t.Skipf("a long test; run scripts/test, or: go test %s -long -run '^%s$'", testPackage(), t.Name())
	}
}
