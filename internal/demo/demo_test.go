package demo

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// With once set the story names no time, port or path, so it can be compared whole.
func TestREADMEShowsTheDemosOutput(t *testing.T) {
	readme, err := os.ReadFile("../../README.md")
	if err != nil {
		t.Fatal(err)
	}
	shown := regexp.MustCompile("(?s)\\$ go run ./cmd/sagw demo --once\n(.*?)```").FindSubmatch(readme)
	if shown == nil {
		t.Fatal("README.md does not show the demo")
	}

	var printed strings.Builder
	if err := Run(t.Context(), &printed, "test", true); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(string(shown[1]), printed.String()); diff != "" {
		t.Errorf("the demo's output (-README.md +printed):\n%s", diff)
	}
}
