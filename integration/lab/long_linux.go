package lab

import "flag"

var runsLongTests bool

// AddLongFlag gives a test binary the flag -long. Call it before the flags are parsed.
func AddLongFlag() {
	flag.BoolVar(&runsLongTests, "long", false, "also run the long tests, as scripts/test does")
}

// Long skips the test unless -long is given. A guest runs only the test that it was asked for, so it skips none.
func Long(t T) {
	t.Helper()
	if !runsLongTests && !inGuest() {
		t.Skipf("a long test; run scripts/test, or: go test ./integration -long -run '^%s$'", t.Name())
	}
}
