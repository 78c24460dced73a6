// Package tomlout writes a router's settings as a config of sagw, with comments for what is not carried over.
package tomlout

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"unicode/utf8"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

// Placeholder stands where the operator must fill in a value. No key takes it, so check fails there.
const Placeholder = `"FILL IN"`

// The starts of the comments that are counted.
const (
	FillIn     = "# FILL IN: "
	NotCarried = "# NOT CARRIED OVER: "
)

type writer struct {
	out        strings.Builder
	noted      map[router.Note]bool
	filters    filterTable
	calculator policy.Calculator
}

func (w *writer) line(format string, args ...any) { fmt.Fprintf(&w.out, format+"\n", args...) }

func (w *writer) table(header string) { w.line("\n%s", header) }

func (w *writer) comment(start, reason string, source transcript.Line) {
	w.line("%s%s", start, transcript.Printable(reason))
	w.quote(source)
}

func (w *writer) quote(source transcript.Line) {
	if source.Number > 0 {
		w.line("#   %s: %s", source.Place(), source.Quote())
	}
}

func (w *writer) notes(notes ...router.Note) {
	for _, n := range notes {
		if !w.noted[n] {
			w.noted[n] = true
			w.comment(NotCarried, n.Reason, n.Line)
		}
	}
}

func (w *writer) fillIn(key string, problem router.Note, related ...transcript.Line) {
	w.comment(FillIn, problem.Reason, problem.Line)
	for _, line := range related {
		if line != problem.Line {
			w.quote(line)
		}
	}
	w.line("%s = %s", key, Placeholder)
}

func (w *writer) flag(key string, isSet bool) {
	if isSet {
		w.line("%s = true", key)
	}
}

func (w *writer) description(text string) {
	const maxLength = 200

	if strings.ContainsRune(text, utf8.RuneError) {
		w.line("# The description has bytes that are not UTF-8, shown as ?; to keep them, save the router's config as UTF-8.")
	}
	safe := transcript.WithoutSecrets(transcript.Shorten(text, maxLength))
	if safe != text {
		w.comment(NotCarried, "the end of the description, which is too long or may hold a password", transcript.Line{})
	}
	if safe != "" {
		w.line("description = %s", quoted(safe))
	}
}

func optional[T any](w *writer, key string, s router.Setting[T], format func(T) string) {
	switch {
	case s.Problem != nil:
		w.fillIn(key, *s.Problem, s.Related...)
	case s.IsKnown:
		w.line("%s = %s", key, format(s.Value))
	}
}

func required[T any](w *writer, key string, s router.Setting[T], format func(T) string, ifAbsent string) {
	optional(w, key, s.Or(router.Unknown[T](transcript.Line{}, ifAbsent)), format)
}

// quoted is a TOML string: of printable text, Go escapes only quotes and backslashes, as TOML does.
func quoted(text string) string { return strconv.Quote(transcript.Printable(text)) }

func address(a netip.Addr) string { return quoted(a.String()) }

func number(n uint32) string { return strconv.FormatUint(uint64(n), 10) }

func seconds(s router.Seconds) string { return fmt.Sprintf(`"%ds"`, s) }

func stringList(items []string) string {
	var all []string
	for _, item := range items {
		all = append(all, quoted(item))
	}
	return "[" + strings.Join(all, ", ") + "]"
}

func prefixList(prefixes []netip.Prefix) string {
	var all []string
	for _, p := range prefixes {
		all = append(all, p.String())
	}
	return stringList(all)
}
