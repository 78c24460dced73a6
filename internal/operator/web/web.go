// Package web is the read-only HTTP side: metrics, health checks, the status page and the JSON behind it.
package web

import (
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"time"

	"sagw/internal/operator/metrics"
)

//go:embed page
var page embed.FS

// maxQueries bounds the requests that walk tables at one time. Scrapes have an allowance of their own.
const maxQueries = 4

// Handler returns the routes of the HTTP port. Those under /api/ must change nothing.
func Handler(b metrics.Gateway, apiRoutes http.Handler) http.Handler {
	files, _ := fs.Sub(page, "page") // a constant, valid name
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	queries := http.NewServeMux()
	queries.Handle("GET /api/", apiRoutes)
	queries.Handle("GET /page/overview", &overviewHandler{backend: b})
	limitedQueries := limit(queries)
	mux.Handle("GET /api/", limitedQueries)
	mux.Handle("GET /page/overview", limitedQueries)
	mux.Handle("GET /metrics", limit(metrics.Handler(b)))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !b.Status().Ready {
			http.Error(w, "starting or stopping", http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok")
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Minute))
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		mux.ServeHTTP(w, r)
	})
}

func limit(next http.Handler) http.Handler {
	slots := make(chan struct{}, maxQueries)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
			next.ServeHTTP(w, r)
		case <-time.After(5 * time.Second):
			http.Error(w, "too many requests at once", http.StatusServiceUnavailable)
		case <-r.Context().Done():
		}
	})
}
