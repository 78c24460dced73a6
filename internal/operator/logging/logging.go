// Package logging makes a logger that no peer can use to flood the log or to stall the process.
package logging

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// Each message of each logger passes in a burst of this many, then once in refill.
const (
	burst  = 10
	refill = 5 * time.Second

	queueLength = 4096
	flushTime   = time.Second
)

// New returns a logger, and a function that writes out what is still queued. Each logger made by With has its own
// allowance, so that one peer's noise does not hide another's news. Messages must be constants.
func New(w io.Writer, level slog.Leveler, asJSON bool) (log *slog.Logger, flush func()) {
	q := &queue{lines: make(chan []byte, queueLength), flushed: make(chan struct{}, 1)}
	go q.drain(w)
	options := &slog.HandlerOptions{Level: level}
	var handler slog.Handler = slog.NewTextHandler(q, options)
	if asJSON {
		handler = slog.NewJSONHandler(q, options)
	}
	return slog.New(newLimited(handler, q)), q.flush
}

type limited struct {
	slog.Handler
	queue *queue

	mu       sync.Mutex
	messages map[string]*allowance
}

type allowance struct {
	limiter    *rate.Limiter
	suppressed int
}

func newLimited(handler slog.Handler, q *queue) *limited {
	return &limited{Handler: handler, queue: q, messages: map[string]*allowance{}}
}

func (h *limited) WithAttrs(attrs []slog.Attr) slog.Handler {
	return newLimited(h.Handler.WithAttrs(attrs), h.queue)
}

func (h *limited) WithGroup(name string) slog.Handler {
	return newLimited(h.Handler.WithGroup(name), h.queue)
}

func (h *limited) Handle(ctx context.Context, record slog.Record) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	a := h.messages[record.Message]
	if a == nil {
		a = &allowance{limiter: rate.NewLimiter(rate.Every(refill), burst)}
		h.messages[record.Message] = a
	}
	if !a.limiter.AllowN(record.Time, 1) {
		a.suppressed++
		return nil
	}

	record = record.Clone()
	if a.suppressed > 0 {
		record.AddAttrs(slog.Int("suppressed", a.suppressed))
		a.suppressed = 0
	}
	if len(h.queue.lines) == queueLength {
		h.queue.lost.Add(1)
		return nil
	}
	lost := h.queue.lost.Swap(0)
	if lost > 0 {
		record.AddAttrs(slog.Uint64("lines_lost", lost))
	}
	return h.Handler.Handle(ctx, record)
}

// A queue keeps a reader of standard error that has stopped from stopping the protocols.
type queue struct {
	lines   chan []byte // nil asks for a flush
	flushed chan struct{}
	lost    atomic.Uint64
}

func (q *queue) Write(line []byte) (int, error) {
	select {
	case q.lines <- bytes.Clone(line):
	default:
		q.lost.Add(1)
	}
	return len(line), nil
}

func (q *queue) drain(w io.Writer) {
	for line := range q.lines {
		if line == nil {
			q.flushed <- struct{}{}
			return
		}
		_, _ = w.Write(line) // there is nowhere to report that logging failed
	}
}

func (q *queue) flush() {
	timeout := time.After(flushTime)
	select {
	case q.lines <- nil:
		select {
		case <-q.flushed:
		case <-timeout:
		}
	case <-timeout:
	}
}
