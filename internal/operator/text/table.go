package text

import (
	"io"
	"iter"
)

// A TableColumn is a heading and a way to fill it.
type TableColumn[T any] struct {
	heading string
	cell    func(*T) string
}

// Column returns a column whose cells are made from the rows. An empty cell is printed as a dash.
func Column[T any](heading string, cell func(*T) string) TableColumn[T] {
	return TableColumn[T]{heading, cell}
}

// Table prints rows as they come. Notes are what is too long for a column, and go under their row. They may be nil.
func Table[T any](w io.Writer, rows iter.Seq[T], notes func(*T) []string, columns ...TableColumn[T]) error {
	if notes == nil {
		notes = func(*T) []string { return nil }
	}
	g := &grid{out: w, widths: make([]int, len(columns))}
	for i := range columns {
		g.addCell(i, columns[i].heading)
	}
	g.endRow(nil)

	var row T // one for all, since the columns make it escape
	for row = range rows {
		for i := range columns {
			g.addCell(i, columns[i].cell(&row))
		}
		g.endRow(notes(&row))
		if g.err != nil {
			break
		}
	}
	g.flush()
	return g.err
}

// FirstOfEach returns a function that gives a note only the first time that it sees it.
func FirstOfEach() func(note string) []string {
	seen := map[string]bool{}
	return func(note string) []string {
		if note == "" || seen[note] {
			return nil
		}
		seen[note] = true
		return []string{note}
	}
}
