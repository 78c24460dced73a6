// Package render prints the gateway's answers for people.
package render

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"sagw/internal/operator/api"
)

// measuredRows is how many rows are held back to size the columns. Later ones can only widen them, so that a million
// rows need no more memory than these.
const measuredRows = 2000

// A column is a heading and a way to fill it.
type column[T any] struct {
	heading string
	cell    func(*T) string
}

func table[T any](w io.Writer, body io.Reader, columns ...column[T]) error {
	return annotatedTable(w, body, func(*T) []string { return nil }, columns...)
}

// annotatedTable puts notes that are too long for a column under their row.
func annotatedTable[T any](w io.Writer, body io.Reader, notes func(*T) []string, columns ...column[T]) error {
	g := grid{out: bufio.NewWriter(w), widths: make([]int, len(columns))}
	cells := func(cell func(column[T]) string) []string {
		all := make([]string, len(columns))
		for i, c := range columns {
			all[i] = cmp.Or(Plain(cell(c)), "-")
		}
		return all
	}

	g.add(cells(func(c column[T]) string { return c.heading }), nil)
	err := api.Rows(body, func(row *T) { g.add(cells(func(c column[T]) string { return c.cell(row) }), notes(row)) })
	g.flush()
	return cmp.Or(err, g.out.Flush())
}

// A grid lines cells up.
type grid struct {
	out    *bufio.Writer
	widths []int
	held   []gridRow
}

type gridRow struct{ cells, notes []string }

func (g *grid) add(cells, notes []string) {
	for i, cell := range cells {
		g.widths[i] = max(g.widths[i], utf8.RuneCountInString(cell))
	}
	g.held = append(g.held, gridRow{cells, notes})
	if len(g.held) >= measuredRows {
		g.flush()
	}
}

func (g *grid) flush() {
	for _, row := range g.held {
		last := len(row.cells) - 1
		for i, cell := range row.cells[:last] {
			_, _ = g.out.WriteString(cell + strings.Repeat(" ", g.widths[i]+2-utf8.RuneCountInString(cell)))
		}
		_, _ = g.out.WriteString(row.cells[last] + "\n")
		for _, note := range row.notes {
			_, _ = g.out.WriteString("  " + Plain(note) + "\n")
		}
	}
	g.held = g.held[:0]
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
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, s)
}

func address(a netip.Addr) string {
	if !a.IsValid() {
		return ""
	}
	return a.String()
}

func addresses(list []netip.Addr) string {
	texts := make([]string, len(list))
	for i, a := range list {
		texts[i] = a.String()
	}
	return strings.Join(texts, ",")
}

// flow prints a source and group, with * for a missing one.
func flow(source, group netip.Addr) string {
	return fmt.Sprintf("(%s, %s)", cmp.Or(address(source), "*"), cmp.Or(address(group), "*"))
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
