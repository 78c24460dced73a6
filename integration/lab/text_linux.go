package lab

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

func ExpectText(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			t.Errorf("no match for %s in:\n%.3000s", pattern, text)
		}
	}
}

func ReadProjectFile(t *testing.T, name string) string {
	t.Helper()
	b, err := os.ReadFile(filepath.Join(Root(), name))
	Check(t, err)
	return string(b)
}

// CodeBlocks returns the code blocks of a language in a page of the docs.
func CodeBlocks(t *testing.T, page, language string) (blocks []string) {
	t.Helper()
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(ReadProjectFile(t, page), -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

var DemoSteps = []string{`^2\. SA `, `^3\. Route .*rp-address:10.1.0.1`, `^4\. SA .*RP 10.1.0.1`, `^5\. Join `, `^6\. Withdrawal `}
