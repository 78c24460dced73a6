package api

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const watchBuffer = 4096

// A Hub passes events to watchers. One that falls behind loses events, and is told how many. The zero value is ready.
type Hub struct {
	count    atomic.Int32
	mu       sync.Mutex
	watchers map[*watcher]struct{}
}

type watcher struct {
	filter Filter
	events chan Event
	lost   int
}

// Watched reports whether anyone would receive an event, so that none need be built otherwise.
func (h *Hub) Watched() bool { return h.count.Load() > 0 }

// Watch returns the events that pass a filter. The channel closes when ctx ends.
func (h *Hub) Watch(ctx context.Context, f Filter) <-chan Event {
	w := &watcher{filter: f, events: make(chan Event, watchBuffer)}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.watchers == nil {
		h.watchers = map[*watcher]struct{}{}
	}
	h.watchers[w] = struct{}{}
	h.count.Add(1)
	context.AfterFunc(ctx, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.watchers, w)
		h.count.Add(-1)
		close(w.events)
	})
	return w.events
}

// Publish never blocks.
func (h *Hub) Publish(e Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	e.Time = time.Now()
	for w := range h.watchers {
		if f := &w.filter; f.VPN != "" && e.VPN != "" && f.VPN != e.VPN || !f.Flow(e.Source, e.Group) || !f.RPAndPeer(e.RP, e.Peer) {
			continue
		}
		// The last place is kept for saying that a gap begins. It ends when half the buffer is free again.
		switch room := cap(w.events) - len(w.events); {
		case w.lost > 0 && room < watchBuffer/2:
			w.lost++
		case w.lost > 0:
			w.events <- Event{Time: e.Time, Type: "events_lost", Detail: fmt.Sprint(w.lost, " events were lost")}
			w.events <- e
			w.lost = 0
		case room > 1:
			w.events <- e
		default:
			w.events <- Event{Time: e.Time, Type: "events_lost", Detail: "events come faster than they are read"}
			w.lost = 1
		}
	}
}
