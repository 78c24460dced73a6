// Package render prints the gateway's answers for people.
package render

import (
	"cmp"
	"io"
	"iter"
	"net/netip"
	"strings"
	"time"
	"unicode"

	"sagw/internal/operator/api"
)

// A column is a heading and a way to fill it.
type column[T any] struct {
	heading string
	cell    func(*T) string
}

// A layout is a table's columns, and the notes that are too long for a column and go under their row.
type layout[T any] struct {
	notes   func(*T) []string
	columns []column[T]
}

func annotated[T any](notes func(*T) []string, columns ...column[T]) layout[T] {
	return layout[T]{notes, columns}
}

func table[T any](w io.Writer, body io.Reader, columns ...column[T]) error {
	return annotatedTable(w, body, func(*T) []string { return nil }, columns...)
}

func annotatedTable[T any](w io.Writer, body io.Reader, notes func(*T) []string, columns ...column[T]) error {
	return annotated(notes, columns...).printJSON(w, body)
}

func (l layout[T]) printJSON(w io.Writer, body io.Reader) error {
	g := l.begin(w)
	err := api.Rows(body, func(row *T) { l.add(g, row) })
	g.flush()
	return cmp.Or(err, g.err)
}

func (l layout[T]) printRows(w io.Writer, rows iter.Seq[T]) error {
	g := l.begin(w)
	var row T // one for all, since the columns make it escape
	for row = range rows {
		l.add(g, &row)
		if g.err != nil {
			break
		}
	}
	g.flush()
	return g.err
}

func (l layout[T]) begin(w io.Writer) *grid {
	var headings []string
	for _, c := range l.columns {
		headings = append(headings, c.heading)
	}
	return newGrid(w, headings...)
}

func (l layout[T]) add(g *grid, row *T) {
	for i := range l.columns {
		g.addCell(i, l.columns[i].cell(row))
	}
	g.endRow(l.notes(row))
}

// firstOfEach returns a function that gives a note only the first time that it sees it.
func firstOfEach() func(note string) []string {
	seen := map[string]bool{}
	return func(note string) []string {
		if note == "" || seen[note] {
			return nil
		}
		seen[note] = true
		return []string{note}
	}
}

// Plain replaces what could steer a terminal.
func Plain(s string) string {
	if isPrintableASCII(s) {
		return s
	}
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, s)
}

func isPrintableASCII(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

func address(a netip.Addr) string {
	if !a.IsValid() {
		return ""
	}
	return a.String()
}

func addresses(list []netip.Addr) string {
	text := make([]byte, 0, 64)
	for i, a := range list {
		if i > 0 {
			text = append(text, ',')
		}
		text = a.AppendTo(text)
	}
	return string(text)
}

// flow prints a source and group, with * for a missing one.
func flow(source, group netip.Addr) string {
	return "(" + cmp.Or(address(source), "*") + ", " + cmp.Or(address(group), "*") + ")"
}

func span(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return time.Since(t).Abs().Round(time.Second).String()
}

// words joins the parts that are not empty.
func words(parts ...string) string {
	return strings.Join(strings.Fields(strings.Join(parts, " ")), " ")
}

// labelled is empty if the value is.
func labelled(label, value string) string { return when(value != "", label+" "+value) }

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}
