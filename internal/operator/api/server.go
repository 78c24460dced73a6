package api

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"net/http"
	"net/netip"
	"time"
)

// A Backend is a running gateway. Its sequences hold no lock while they yield, so a slow reader delays nothing else.
type Backend interface {
	Status() Status
	HasVPN(name string) bool
	VPNs(Filter) iter.Seq[VPN]
	Peers(Filter) iter.Seq[Peer]
	Sources(Filter) iter.Seq[Source]
	Routes(Filter) iter.Seq[Route]
	Joins(Filter) iter.Seq[Join]
	Groups(Filter) iter.Seq[Group]
	Senders(Filter) iter.Seq[Sender]
	RPs(Filter) iter.Seq[RPSet]
	Rejected(Filter) iter.Seq[Record]
	Explain(vpn string, source, group netip.Addr) iter.Seq[Explanation]
	Watch(context.Context, Filter) <-chan Event

	Config() Config
	Reload() (Result, error)
	DryRun() (Result, error)
	ClearPeer(Filter) (Result, error)
	ClearCache(Filter) (Result, error)
	ClearCounters(Filter) (Result, error)
}

// A Config is the config in effect, without its passwords. Each method gives one VPN, or everything for no name.
type Config interface {
	WriteTOML(w io.Writer, vpn string) error
	JSON(vpn string) (json.RawMessage, error)
}

// writeTime is how long a reader of the HTTP port may take over each part of an answer.
const writeTime = 30 * time.Second

type handler func(http.ResponseWriter, *http.Request, Filter) error

func (h handler) with(b Backend) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		f, err := ParseFilter(r.URL.Query())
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
func ReadOnly(b Backend, impatient bool) *http.ServeMux {
	mux := http.NewServeMux()
	for name, h := range map[string]handler{
		"vpns": rows(b.VPNs, impatient), "peers": rows(b.Peers, impatient), "sources": rows(b.Sources, impatient),
		"routes": rows(b.Routes, impatient), "joins": rows(b.Joins, impatient), "rejected": rows(b.Rejected, impatient),
		"groups":      rows(b.Groups, impatient),
		"senders":     rows(b.Senders, impatient),
		"rps":         rows(b.RPs, impatient),
		"differences": rows(func(f Filter) iter.Seq[Source] { f.Differences = true; return b.Sources(f) }, impatient),
		"status": func(w http.ResponseWriter, _ *http.Request, _ Filter) error {
			return json.NewEncoder(w).Encode(b.Status())
		},
		"explain": func(w http.ResponseWriter, r *http.Request, f Filter) error {
			sourceIsRange := f.Source.IsValid() && !f.Source.IsSingleIP()
			if sourceIsRange || !f.Group.IsSingleIP() {
				return errors.New("explain needs one group, and at most one source")
			}
			return rows(func(f Filter) iter.Seq[Explanation] { return b.Explain(f.VPN, f.Source.Addr(), f.Group.Addr()) }, impatient)(w, r, f)
		},
	} {
		mux.Handle("GET /api/"+name, h.with(b))
	}
	return mux
}

// Control returns all routes, for the control socket.
func Control(b Backend, printers Printers) http.Handler {
	mux := ReadOnly(b, false)
	for path, command := range map[string]func(Filter) (Result, error){
		"reload":         func(Filter) (Result, error) { return b.Reload() },
		"reload/dry-run": func(Filter) (Result, error) { return b.DryRun() },
		"clear/peer":     b.ClearPeer, "clear/cache": b.ClearCache, "clear/counters": b.ClearCounters,
	} {
		mux.Handle("POST /api/"+path, handler(func(w http.ResponseWriter, _ *http.Request, f Filter) error {
			result, err := command(f)
			if err != nil {
				return err
			}
			result.Changes, result.Warnings = append([]string{}, result.Changes...), append([]string{}, result.Warnings...)
			return json.NewEncoder(w).Encode(result)
		}).with(b))
	}
	handleConfig(mux, b)
	handleText(mux, b, printers)
	mux.Handle("GET /api/watch", handler(func(w http.ResponseWriter, r *http.Request, f Filter) error {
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
func handleConfig(mux *http.ServeMux, b Backend) {
	mux.Handle("GET /api/config", handler(func(w http.ResponseWriter, _ *http.Request, f Filter) error {
		document, err := b.Config().JSON(f.VPN)
		if err != nil {
			return err
		}
		_, _ = w.Write(append(document, '\n')) // a reader that has gone needs no error
		return nil
	}).with(b))
	mux.Handle("GET /api/config.toml", handler(func(w http.ResponseWriter, _ *http.Request, f Filter) error {
		w.Header().Set("Content-Type", "application/toml")
		_ = b.Config().WriteTOML(w, f.VPN) // it fails only if the reader has gone
		return nil
	}).with(b))
}

// rows streams a JSON array with one element on each line.
func rows[T any](list func(Filter) iter.Seq[T], impatient bool) handler {
	return func(w http.ResponseWriter, _ *http.Request, f Filter) error {
		out := bufio.NewWriterSize(w, 64<<10)
		defer out.Flush()
		separator, n := "[\n", 0
		for row := range list(f) {
			if impatient && n%100 == 0 {
				_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTime))
			}
			if n++; n <= f.Offset {
				continue
			}
			line, err := json.Marshal(&row)
			_, _ = out.WriteString(separator)
			if _, failed := out.Write(line); cmp.Or(err, failed) != nil {
				panic(http.ErrAbortHandler) // so that the reader cannot take a part for the whole
			}
			if separator = ",\n"; n-f.Offset == f.Limit {
				break
			}
		}
		if n <= f.Offset {
			_, _ = out.WriteString("[")
		}
		_, _ = out.WriteString("\n]\n")
		return nil
	}
}
