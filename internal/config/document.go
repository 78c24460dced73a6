package config

import (
	"slices"
	"strconv"
	"strings"

	"sagw/internal/config/tomlfile"
)

// A document is one file being read, with what has been found wrong in it so far.
type document struct {
	*reading
	name             string
	file             *tomlfile.File // nil if it could not be decoded
	unreadable       Problems       // and why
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

func (d *document) refuse(why *tomlfile.Error) {
	if !d.admitError() {
		return
	}
	problem := Problem{File: why.File, Line: why.Line, Message: printable(why.Message)}
	if why.Hint != "" {
		problem.Message += "; " + why.Hint
	}
	d.unreadable = append(d.unreadable, problem)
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
	paths := make([]string, len(findings))
	for i, f := range findings {
		paths[i] = f.path
	}
	lines := d.file.Lines(paths)

	problems := make(Problems, len(findings))
	for i, f := range findings {
		problems[i] = Problem{File: d.name, Line: lines[i], Key: printable(f.path), Message: printable(f.message)}
	}
	slices.SortStableFunc(problems, func(a, b Problem) int { return a.Line - b.Line })
	return problems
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
