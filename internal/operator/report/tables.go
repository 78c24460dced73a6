package report

import (
	"cmp"
	"io"
	"iter"
	"net/http"

	"sagw/internal/operator/api"
)

// Tables are the tables of "sagw show". Their routes, commands, help and flags all follow from this list.
var Tables = []Table{
	sourcesTable,
	peersTable,
	routesTable,
	joinsTable,
	groupsTable,
	sendersTable,
	rpsTable,
	rejectedTable,
	vpnsTable,
	differencesTable,
}

// A Table is the command "sagw show NAME" and the route /api/NAME.
type Table struct {
	Name, Help string
	Filters    []api.Parameter // that the command has flags for
	// IsLarge is for a table that may have millions of rows. The gateway makes its text, in a fraction of the time that
	// JSON takes.
	IsLarge bool
	Rows    Rows
}

// TextRoute is where the control socket serves the text of a large table.
func (t *Table) TextRoute() string { return t.Name + ".txt" }

// Rows is what can be done with a table's rows, whatever their type.
type Rows interface {
	// WriteJSON answers a request, as api.WriteRows does.
	WriteJSON(w http.ResponseWriter, b *Backend, f api.Filter, impatient bool)
	// WriteText prints the table at the gateway.
	WriteText(w io.Writer, b *Backend, f api.Filter) error
	// PrintJSON prints the table from what WriteJSON wrote.
	PrintJSON(w io.Writer, body io.Reader) error
}

// RowsOf returns the rows of a table whose JSON document is T. Gather must hold no lock while it yields, so that a slow
// reader delays nothing else.
func RowsOf[T any](gather func(*Backend, api.Filter) iter.Seq[T], printRows func(io.Writer, iter.Seq[T]) error) Rows {
	return typedRows[T]{gather, printRows}
}

type typedRows[T any] struct {
	gather func(*Backend, api.Filter) iter.Seq[T]
	print  func(io.Writer, iter.Seq[T]) error
}

func (r typedRows[T]) WriteJSON(w http.ResponseWriter, b *Backend, f api.Filter, impatient bool) {
	api.WriteRows(w, r.gather(b, f), f, impatient)
}

func (r typedRows[T]) WriteText(w io.Writer, b *Backend, f api.Filter) error {
	return r.print(w, r.gather(b, f))
}

func (r typedRows[T]) PrintJSON(w io.Writer, body io.Reader) error {
	var readErr error
	printErr := r.print(w, func(yield func(T) bool) {
		wantsMore := true
		readErr = api.Rows(body, func(row *T) { wantsMore = wantsMore && yield(*row) })
	})
	return cmp.Or(readErr, printErr)
}
