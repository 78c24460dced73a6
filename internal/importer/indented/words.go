package indented

import (
	"net/netip"
	"strconv"
	"strings"

	"sagw/internal/importer/policy"
)

// words are those of a line, or the rest of them.
type words []string

// at returns a word, or nothing beyond the end.
func (w words) at(i int) string {
	if i >= len(w) {
		return ""
	}
	return w[i]
}

// from returns the words from the i-th on.
func (w words) from(i int) words { return w[min(i, len(w)):] }

func (w words) String() string { return strings.Join(w, " ") }

// after returns what follows the keywords if the words start with them, and else all the words.
func (w words) after(keywords string) (rest words, ok bool) {
	rest = w
	for keyword := range strings.FieldsSeq(keywords) {
		if rest.at(0) != keyword {
			return w, false
		}
		rest = rest[1:]
	}
	return rest, true
}

func (w words) startsWith(keywords string) bool {
	_, ok := w.after(keywords)
	return ok
}

// arguments are what the placeholders of a pattern stood for.
type arguments struct {
	address netip.Addr   // ADDRESS
	prefix  netip.Prefix // PREFIX
	numbers []uint32     // each NUMBER
	name    string       // NAME: any one word
	rest    words        // REST: all that is left, perhaps nothing
}

// match compares the words with a pattern of keywords and placeholders, such as "sa-limit ADDRESS NUMBER".
func (w words) match(pattern string) (args arguments, ok bool) {
	for part := range strings.FieldsSeq(pattern) {
		if part == "REST" {
			args.rest = w
			return args, true
		}
		if len(w) == 0 || !args.take(part, w[0]) {
			return arguments{}, false
		}
		w = w[1:]
	}
	return args, len(w) == 0
}

func (a *arguments) take(part, word string) (fits bool) {
	switch part {
	case "ADDRESS":
		a.address, fits = policy.ParseIPv4(word)
	case "PREFIX":
		a.prefix, fits = policy.ParsePrefix(word)
	case "NUMBER":
		var n uint32
		n, fits = parseNumber(word)
		a.numbers = append(a.numbers, n)
	case "NAME":
		a.name, fits = word, true
	default:
		fits = word == part
	}
	return fits
}

func parseNumber(word string) (uint32, bool) {
	n, err := strconv.ParseUint(word, 10, 32)
	return uint32(n), err == nil
}
