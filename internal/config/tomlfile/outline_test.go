package tomlfile

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"unicode/utf8"
)

// The walk must not refuse TOML that the library reads, and compact must not change what the library makes of it.
func FuzzOutlineAgreesWithTheLibrary(f *testing.F) {
	example, err := os.ReadFile("../../../config.toml.example")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(example))
	f.Add("a = [ # c\n 1.5, 1979-05-27 07:32:00Z,\n]\n[[b . 'c']]\n\"d\\\"\".e = { f = '''x'''', # c\n g = \"\"\"\\\n y\"\"\"\"\", }")
	f.Add("a = 1 # \x01")
	f.Fuzz(func(t *testing.T, content string) {
		// These never reach the library as they are.
		normalized := strings.ContainsAny(content, "\r\ufeff") || !utf8.ValidString(content)
		stop := walk([]byte(content), newTally(testOptions), nil)
		overLimit := stop != nil && !errors.Is(stop.cause, errNotTOML)
		if normalized || overLimit {
			t.Skip()
		}

		want, wantErr := decodeTOML(content)
		if wantErr == nil && stop != nil {
			t.Fatalf("the walk stopped in line %d of valid TOML", stop.at.line)
		}
		got, err := decodeTOML(compact([]byte(content)))
		if (err == nil) != (wantErr == nil) || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("compacted: %v, %v\nas it was: %v, %v", got, err, want, wantErr)
		}
	})
}
