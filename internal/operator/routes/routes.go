// Package routes answers the requests under /api/, on the control socket and on the HTTP port.
package routes

import (
	"encoding/json"
	"errors"
	"net/http"

	"sagw/internal/operator/api"
	"sagw/internal/operator/report"
)

type handler func(http.ResponseWriter, *http.Request, api.Filter) error

func (h handler) with(b *report.Backend) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		f, err := api.ParseFilter(r.URL.Query())
		if err == nil && f.VPN != "" && !b.HasVPN(f.VPN) {
			http.Error(w, "there is no VPN of that name; sagw show vpns lists them", http.StatusNotFound)
			return
		}
		if err == nil {
			err = h(w, r, f)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		}
	}
}

// ReadOnly returns the routes that change nothing. An impatient one hangs up on a reader that stalls.
func ReadOnly(b *report.Backend, impatient bool) *http.ServeMux {
	mux := http.NewServeMux()
	for _, table := range report.Tables {
		mux.Handle("GET /api/"+table.Name, handler(func(w http.ResponseWriter, _ *http.Request, f api.Filter) error {
			table.Rows.WriteJSON(w, b, f, impatient)
			return nil
		}).with(b))
	}
	mux.Handle("GET /api/status", handler(func(w http.ResponseWriter, _ *http.Request, _ api.Filter) error {
		return json.NewEncoder(w).Encode(b.Status())
	}).with(b))
	mux.Handle("GET /api/explain", handler(func(w http.ResponseWriter, _ *http.Request, f api.Filter) error {
		sourceIsRange := f.Source.IsValid() && !f.Source.IsSingleIP()
		if sourceIsRange || !f.Group.IsSingleIP() {
			return errors.New("explain needs one group, and at most one source")
		}
		api.WriteRows(w, b.Explain(f.VPN, f.Source.Addr(), f.Group.Addr()), f, impatient)
		return nil
	}).with(b))
	return mux
}

// Control returns all routes, for the control socket.
func Control(b *report.Backend) http.Handler {
	mux := ReadOnly(b, false)
	for path, command := range map[string]func(api.Filter) (api.Result, error){
		"reload":         func(api.Filter) (api.Result, error) { return b.Reload() },
		"reload/dry-run": func(api.Filter) (api.Result, error) { return b.DryRun() },
		"clear/peer":     b.ClearPeer, "clear/cache": b.ClearCache, "clear/counters": b.ClearCounters,
	} {
		mux.Handle("POST /api/"+path, handler(func(w http.ResponseWriter, _ *http.Request, f api.Filter) error {
			result, err := command(f)
			if err != nil {
				return err
			}
			result.Changes, result.Warnings = append([]string{}, result.Changes...), append([]string{}, result.Warnings...)
			return json.NewEncoder(w).Encode(result)
		}).with(b))
	}
	handleConfig(mux, b)
	handleText(mux, b)
	mux.Handle("GET /api/watch", handler(func(w http.ResponseWriter, r *http.Request, f api.Filter) error {
		events, encoder := b.Watch(r.Context(), f), json.NewEncoder(w)
		_ = http.NewResponseController(w).Flush()
		for event := range events {
			if encoder.Encode(event) == nil && len(events) == 0 {
				_ = http.NewResponseController(w).Flush() // a reader that has gone ends the request's context
			}
		}
		return nil
	}).with(b))
	return mux
}

// handleConfig is not for the HTTP port, which has no authentication: the config names files and every filter.
func handleConfig(mux *http.ServeMux, b *report.Backend) {
	mux.Handle("GET /api/config", handler(func(w http.ResponseWriter, _ *http.Request, f api.Filter) error {
		document, err := b.Config().JSON(f.VPN)
		if err != nil {
			return err
		}
		_, _ = w.Write(append(document, '\n')) // a reader that has gone needs no error
		return nil
	}).with(b))
	mux.Handle("GET /api/config.toml", handler(func(w http.ResponseWriter, _ *http.Request, f api.Filter) error {
		w.Header().Set("Content-Type", "application/toml")
		_ = b.Config().WriteTOML(w, f.VPN) // it fails only if the reader has gone
		return nil
	}).with(b))
}

func handleText(mux *http.ServeMux, b *report.Backend) {
	for _, table := range report.Tables {
		if !table.IsLarge {
			continue
		}
		mux.Handle("GET /api/"+table.TextRoute(), handler(func(w http.ResponseWriter, _ *http.Request, f api.Filter) error {
			w.Header().Set("Content-Type", "text/plain; charset=utf-8")
			_ = table.Rows.WriteText(w, b, f) // it fails only if the reader has gone
			return nil
		}).with(b))
	}
}
