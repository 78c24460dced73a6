package api

import (
	"io"
	"iter"
	"net/http"
)

// A Printer writes rows as the table that the command line shows.
type Printer[T any] func(io.Writer, iter.Seq[T]) error

// Printers let the gateway make the text of its large tables. That takes a fraction of the time that JSON does.
type Printers struct {
	Sources Printer[Source]
	Routes  Printer[Route]
	Joins   Printer[Join]
}

func handleText(mux *http.ServeMux, b Backend, p Printers) {
	mux.Handle("GET /api/sources.txt", text(b.Sources, p.Sources).with(b))
	mux.Handle("GET /api/routes.txt", text(b.Routes, p.Routes).with(b))
	mux.Handle("GET /api/joins.txt", text(b.Joins, p.Joins).with(b))
}

func text[T any](list func(Filter) iter.Seq[T], printer Printer[T]) handler {
	return func(w http.ResponseWriter, _ *http.Request, f Filter) error {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_ = printer(w, list(f)) // it fails only if the reader has gone
		return nil
	}
}
