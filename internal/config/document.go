package config

import (
	"iter"
	"slices"
	"strconv"
	"strings"
)

// A document is one file being read, with what has been found wrong in it so far.
type document struct {
	*reading
	name             string
	content          string
	unreadable       Problems // why the file could not be decoded
	errors, warnings []finding
	inputs           []inputsAtKey
}

// A finding is a Problem that has no line yet.
type finding struct{ path, message string }

func (d *document) addError(path, message string) {
	if d.admitError() {
		d.errors = append(d.errors, finding{path, message})
	}
}

func (d *document) addWarning(path, message string) {
	d.warnings = append(d.warnings, finding{path, message})
}

func (d *document) refuse(why Problem) {
	if d.admitError() {
		d.unreadable = append(d.unreadable, why)
	}
}

// mention returns words that name this file in a message about another, and none if they are the same.
func (d *document) mention(from *document) string {
	if d == from {
		return ""
	}
	return " (in " + d.name + ")"
}

// place puts each finding at its key or, if the file lacks that key, at the nearest table around it.
func (d *document) place(findings []finding) Problems {
	if len(findings) == 0 {
		return nil
	}
	lines := map[string]int{}
	for _, f := range findings {
		for path := range outwards(f.path) {
			lines[path] = 0
		}
	}
	walk([]byte(d.content), &tally{}, lines)

	problems := make(Problems, len(findings))
	for i, f := range findings {
		problems[i] = Problem{File: d.name, Line: nearestLine(lines, f.path), Key: printable(f.path), Message: printable(f.message)}
	}
	slices.SortStableFunc(problems, func(a, b Problem) int { return a.Line - b.Line })
	return problems
}

func nearestLine(lines map[string]int, path string) int {
	for around := range outwards(path) {
		if lines[around] > 0 {
			return lines[around]
		}
	}
	return 0
}

// outwards yields a path, and then those of the lists and tables around it.
func outwards(path string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for path != "" && yield(path) {
			path = path[:max(0, strings.LastIndexAny(path, ".["))]
		}
	}
}

// printable escapes what could steer a terminal, and shortens a long text.
func printable(s string) string {
	if len(s) > maxMessageLength { // a quoted value stands in the middle, and the cause at either end
		const kept = maxMessageLength / 2
		s = strings.ToValidUTF8(s[:kept]+"..."+s[len(s)-kept:], "")
	}

	var b strings.Builder
	b.Grow(len(s))
	for _, r := range s {
		if strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
