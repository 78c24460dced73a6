package sockets

import (
	"maps"
	"sync"
	"time"

	"sagw/internal/diagnosis"
)

// dropPoll is how often a listener's drop counter is read. The kernel offers no event for it.
const dropPoll = 2 * time.Second

// countsLife is how long a reading of the namespace's counts serves for comparison. Against an older one, mistakes that
// were mended long ago would be blamed. A new reading costs little delay, since TCP repeats a SYN within seconds.
const countsLife = time.Minute

// md5Counts are a network namespace's counts of dropped segments.
type md5Counts map[diagnosis.MD5Drop]uint64

// A dropCounter finds out why the kernel drops a listener's segments. The socket's counter does not say why, and the
// namespace's do not say for which socket, so it takes both to rise. The namespace's cost more, and are read only then.
type dropCounter struct {
	readSocket    func() (uint32, error)
	readNamespace func() (md5Counts, error)

	socket    uint32
	namespace md5Counts // nil if they could not be read
	readAt    time.Time
}

// poll returns the probable reasons for the drops since the last call.
func (c *dropCounter) poll(now time.Time) (reasons []diagnosis.MD5Drop) {
	socket, err := c.readSocket()
	if err != nil || socket == c.socket {
		return nil
	}
	namespace, err := c.readNamespace()
	if err != nil {
		return nil
	}
	isComparable := now.Sub(c.readAt) <= countsLife
	for why, before := range c.namespace {
		if isComparable && namespace[why] > before {
			reasons = append(reasons, why)
		}
	}
	c.socket, c.namespace, c.readAt = socket, namespace, now
	return reasons
}

func (l *Listener) newDropCounter(instance Instance) *dropCounter {
	c := &dropCounter{readSocket: l.dropCount, readNamespace: instance.md5Counts, readAt: time.Now()}
	c.namespace, _ = c.readNamespace() // without them, the listener works and reports nothing
	return c
}

func (l *Listener) dropCount() (count uint32, err error) {
	raw, err := l.tcp.SyscallConn()
	if err != nil {
		return 0, err
	}
	err = Control(raw, func(fd int) (err error) {
		count, err = socketDrops(fd)
		return err
	})
	return count, err
}

// WatchDrops has report told of segments that the kernel probably dropped for their TCP-MD5 signature, until the listener
// is closed. It returns at once, and may be called once.
func (l *Listener) WatchDrops(report func(diagnosis.MD5Drop)) {
	w := &dropWatches
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.reports == nil {
		w.reports = map[*Listener]func(diagnosis.MD5Drop){}
		go w.run()
	}
	w.reports[l] = report
}

// One goroutine polls for all listeners, since there may be thousands.
var dropWatches dropWatcher

type dropWatcher struct {
	mu      sync.Mutex
	reports map[*Listener]func(diagnosis.MD5Drop) // nil unless run is running
}

func (w *dropWatcher) run() {
	for range time.Tick(dropPoll) {
		reports := w.current()
		if len(reports) == 0 {
			return
		}
		for l, report := range reports {
			for _, why := range l.drops.poll(time.Now()) {
				report(why)
			}
		}
	}
}

// current forgets the listeners that are closed, and returns the others.
func (w *dropWatcher) current() map[*Listener]func(diagnosis.MD5Drop) {
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.reports, func(l *Listener, _ func(diagnosis.MD5Drop)) bool { return l.isClosed() })
	if len(w.reports) == 0 {
		w.reports = nil
	}
	return maps.Clone(w.reports)
}

func (l *Listener) isClosed() bool {
	select {
	case <-l.closed:
		return true
	default:
		return false
	}
}
