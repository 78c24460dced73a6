package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"sagw/internal/config/tomlfile"
)

// A section is one table of the file. Each key is declared by reading it; those never read are unknown. A bad value
// is reported and replaced by its default, so that reading goes on and finds the other errors.
type section struct {
	document *document
	path     string
	values   map[string]any // nil if the file lacks the table
	known    []string
	failed   []string
	children []*section

	// These make up the config in effect.
	key       string // in the table around it
	isElement bool   // of a list of tables
	settings  []setting
	secrets   map[string]string
}

func (s *section) exists() bool { return s.values != nil }

func (s *section) has(key string) bool { _, ok := s.values[key]; return ok }

// hasFailed reports whether any of the keys has an error.
func (s *section) hasFailed(keys ...string) bool {
	return slices.ContainsFunc(s.failed, func(key string) bool { return slices.Contains(keys, key) })
}

// fail reports an error, unless the key has one already that this would only follow from.
func (s *section) fail(key, format string, args ...any) {
	if !s.hasFailed(key) {
		s.report(key, key, fmt.Sprintf(format, args...))
	}
}

func (s *section) report(key, place, message string) {
	s.failed = append(s.failed, key)
	s.document.addError(tomlfile.JoinPath(s.path, place), message)
}

func (s *section) warn(key, format string, args ...any) {
	s.document.addWarning(tomlfile.JoinPath(s.path, key), fmt.Sprintf(format, args...))
}

func (s *section) get(key string) (any, bool) {
	s.known = append(s.known, key)
	v, ok := s.values[key]
	return v, ok
}

// items returns the elements of a list. A single value is a list of one.
func (s *section) items(key string) (items []any, single bool) {
	switch v, _ := s.get(key); v := v.(type) {
	case nil:
		return nil, false
	case []any:
		return v, false
	case []map[string]any:
		for _, table := range v {
			items = append(items, table)
		}
		return items, false
	default:
		return []any{v}, true
	}
}

func (s *section) child(path string, values map[string]any) *section {
	child := &section{document: s.document, path: tomlfile.JoinPath(s.path, path), values: values}
	s.children = append(s.children, child)
	return child
}

func (s *section) table(key string) *section {
	v, present := s.get(key)
	values, ok := v.(map[string]any)
	if present && !ok {
		s.fail(key, "must be one table, written [%s]", s.header(key))
	}
	child := s.child(key, values)
	child.key = key
	return child
}

func (s *section) tables(key string) (tables []*section) {
	items, single := s.items(key)
	for i, item := range items {
		values, ok := item.(map[string]any)
		switch {
		case !ok:
			s.fail(key, "must be a list of tables, each written [[%s]]", s.header(key))
		case single:
			tables = append(tables, s.child(key, values))
		default:
			tables = append(tables, s.child(tomlfile.IndexPath(key, i), values))
		}
	}
	for _, child := range tables {
		child.key, child.isElement = key, true
	}
	return tables
}

// header returns a table's name as it stands between brackets.
func (s *section) header(key string) string {
	parts := strings.Split(tomlfile.JoinPath(s.path, key), ".")
	for i := range parts {
		parts[i], _, _ = strings.Cut(parts[i], "[")
	}
	return strings.Join(parts, ".")
}

func optional[T comparable](s *section, key string, fallback T, parse parser[T]) T {
	value := unnoted(s, key, fallback, parse)
	noteScalar(s, key, value, fallback, parse)
	return value
}

// choice reads a key that takes one of some words.
func choice[T comparable](s *section, key string, fallback T, choices map[string]T) T {
	value := unnoted(s, key, fallback, oneOf(choices))
	for word, meaning := range choices {
		if meaning == value {
			s.note(key, quote(word), 0)
		}
	}
	return value
}

// words returns the choices of a key whose values are named as the file spells them.
func words[T ~string](values ...T) map[string]T {
	choices := map[string]T{}
	for _, value := range values {
		choices[string(value)] = value
	}
	return choices
}

// unnoted reads a key, and leaves it out of the config in effect.
func unnoted[T any](s *section, key string, fallback T, parse parser[T]) T {
	v, ok := s.get(key)
	if !ok {
		return fallback
	}
	value, err := parse(scalar{v})
	if err != nil {
		s.fail(key, "%v", err)
		return fallback
	}
	return value
}

func (s *section) require(key string) {
	if !s.has(key) {
		s.fail(key, "is required")
	}
}

func required[T comparable](s *section, key string, parse parser[T]) (value T) {
	s.require(key)
	return optional(s, key, value, parse)
}

// list drops repeated values.
func list[T comparable](s *section, key string, parse parser[T]) (values []T) {
	items, _ := s.items(key)
	seen := set[T]{}
	for i, item := range items {
		if s.document.gaveUp {
			break
		}
		value, err := parse(scalar{item})
		if err != nil {
			s.report(key, tomlfile.IndexPath(key, i), err.Error())
		} else if !seen[value] {
			seen[value] = true
			values = append(values, value)
		}
	}
	if s.has(key) {
		noteList(s, key, values)
	}
	return values
}

// dropKnownKeys keeps, of a section that has been read and of those inside it, only what rejectUnknownKeys will need.
// The section can still take errors and warnings.
func (s *section) dropKnownKeys() {
	for _, key := range s.known {
		delete(s.values, key)
	}
	if len(s.values) == 0 {
		s.known = nil
	}

	for _, child := range s.children {
		child.dropKnownKeys()
	}
	isEmpty := func(child *section) bool { return len(child.values)+len(child.children) == 0 }
	s.children = slices.DeleteFunc(s.children, isEmpty)
}

func (s *section) rejectUnknownKeys() {
	for _, key := range slices.Sorted(maps.Keys(s.values)) {
		if s.document.gaveUp {
			return
		}
		if !slices.Contains(s.known, key) {
			s.fail(key, "unknown key; %s", s.suggest(key))
		}
	}
	for _, child := range s.children {
		child.rejectUnknownKeys()
	}
}

// suggest names the known key that was probably meant, or else all of them.
func (s *section) suggest(key string) string {
	switch key {
	case "include":
		return "write it at the top of the main file, before the first [table]"
	case boundaryKey:
		return "write it directly under [[vpn]], before that VPN's tables"
	}
	normal := strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key)), "-", "_")
	nearest := slices.MinFunc(s.known, func(a, b string) int { return distance(normal, a) - distance(normal, b) })
	if distance(normal, nearest) <= max(2, len(nearest)/2) {
		return "did you mean " + nearest + "?"
	}
	known := slices.Compact(slices.Sorted(slices.Values(s.known)))
	return "the keys here are " + strings.Join(known, ", ")
}

// A set keeps checks across long lists linear.
type set[T comparable] map[T]bool

func setOf[T comparable](items []T) set[T] {
	s := make(set[T], len(items))
	for _, item := range items {
		s[item] = true
	}
	return s
}

func (s set[T]) hasAny(items []T) bool {
	return slices.ContainsFunc(items, func(item T) bool { return s[item] })
}

// distance counts the insertions, deletions and changes of a byte that turn a into b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			change := diagonal
			if a[i] != b[j] {
				change++
			}
			diagonal, row[j+1] = row[j+1], min(change, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
