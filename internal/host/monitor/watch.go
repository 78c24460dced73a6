// Package monitor follows the interfaces, addresses and routes of network namespaces, by netlink. All VPNs in a namespace
// share one watcher.
package monitor

import (
	"context"
	"sync"
	"sync/atomic"

	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/nudge"
)

// OwnLinks is what to watch for all links of the process's own namespace, without the cost of a routing table.
// The watch still hears of changes to the main table while another uses that.
var OwnLinks = sockets.Instance{VRF: noVRF}

// noVRF is a name that no device can have.
const noVRF = "/"

// Watchers hands out watches. The zero value is ready.
type Watchers struct {
	// NoticeBuffer is how many bytes of notices the kernel holds for each socket before it drops them, and everything
	// has to be read again. Zero means 16 MiB.
	NoticeBuffer int

	mu       sync.Mutex
	watchers map[string]*watcher
}

type watcher struct {
	namespace    string
	noticeBuffer int
	current      atomic.Pointer[host.Snapshot]
	resubscribed chan struct{} // a watch came or went
	stop         context.CancelFunc
	done         chan struct{}

	mu          sync.Mutex
	subscribers map[*Watch]struct{}
}

// A Watch is one subscription to a namespace, or to a VRF in it.
type Watch struct {
	all     *Watchers
	watcher *watcher
	vrf     string
	changed func()

	ready   chan struct{} // closed by the first snapshot that holds its table, or by Close
	isReady bool          // guarded by watcher.mu
}

// Watch calls changed, which must not block, whenever the routes of a routing instance change or something happens to its links.
// Outside VRFs, that is any link of the namespace.
func (ws *Watchers) Watch(instance sockets.Instance, changed func()) *Watch {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	w := ws.watchers[instance.Namespace]
	if w == nil {
		w = ws.start(instance.Namespace)
	}

	watch := &Watch{all: ws, watcher: w, vrf: instance.VRF, changed: changed, ready: make(chan struct{})}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.subscribers[watch] = struct{}{}
	nudge.Send(w.resubscribed)
	return watch
}

func (ws *Watchers) start(namespace string) *watcher {
	ctx, stop := context.WithCancel(context.Background())
	w := &watcher{
		namespace:    namespace,
		noticeBuffer: ws.NoticeBuffer,
		resubscribed: make(chan struct{}, 1),
		stop:         stop,
		done:         make(chan struct{}),
		subscribers:  map[*Watch]struct{}{},
	}
	if ws.watchers == nil {
		ws.watchers = map[string]*watcher{}
	}
	ws.watchers[namespace] = w
	go func() {
		defer close(w.done)
		w.run(ctx)
	}()
	return w
}

// Snapshot returns the latest snapshot. The first call waits until the watch's table has been read.
func (w *Watch) Snapshot() *host.Snapshot {
	<-w.ready
	return w.watcher.current.Load()
}

// Close ends the subscription, and the watcher with its last one.
func (w *Watch) Close() {
	w.all.mu.Lock()
	defer w.all.mu.Unlock()
	w.watcher.mu.Lock()
	delete(w.watcher.subscribers, w)
	w.watcher.current.CompareAndSwap(nil, &host.Snapshot{Err: context.Canceled})
	w.setReady()
	last := len(w.watcher.subscribers) == 0
	w.watcher.mu.Unlock()

	nudge.Send(w.watcher.resubscribed)
	if last {
		delete(w.all.watchers, w.watcher.namespace)
		w.watcher.stop()
		<-w.watcher.done
	}
}

func (w *Watch) setReady() {
	if !w.isReady {
		w.isReady = true
		close(w.ready)
	}
}

// publish replaces the snapshot. It wakes the new watches whose VRF it holds in full, and the others that it concerns.
func (w *watcher) publish(s *host.Snapshot, holds, concerns func(vrf string) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.current.Store(s)
	for watch := range w.subscribers {
		wake := watch.isReady && concerns(watch.vrf) || !watch.isReady && holds(watch.vrf)
		if wake {
			watch.changed()
			watch.setReady()
		}
	}
}

// serve gives every watch, present or new, a snapshot that has no tables to wait for, until ctx ends.
func (w *watcher) serve(ctx context.Context, s *host.Snapshot) {
	all := func(string) bool { return true }
	none := func(string) bool { return false }
	w.publish(s, all, all)
	for {
		select {
		case <-ctx.Done():
			return
		case <-w.resubscribed:
			w.publish(s, all, none)
		}
	}
}
