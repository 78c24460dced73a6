package simulation

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// A condition is one thing about a network that holds or does not: a wire is intact, a source sends, a key is set.
// Together they are the network's whole present state. Only the test's own goroutine uses them.
type condition struct {
	name   string
	holds  bool
	since  time.Time
	settle time.Duration // how long its effects may take once it holds
	apply  func()        // makes the network follow

	isBrief bool // a failure of it always ends within the history

	excuse *gracefulRestart // of a node's running: the latest stop, if other sites must not notice it
}

// A gracefulRestart is a stop from which a gateway returns within restart_time.
type gracefulRestart struct {
	began, runningSince time.Time
}

// negated returns a condition that holds while c does not.
func (c *condition) negated(settle time.Duration) *condition {
	return &condition{name: "not " + c.name, holds: !c.holds, since: c.since, settle: settle}
}

// settledAfter returns c as it is now, with another time to settle.
func (c *condition) settledAfter(settle time.Duration) *condition {
	return &condition{name: c.name, holds: c.holds, since: c.since, settle: settle}
}

// unchanged returns a condition that has held since a reload last changed c, in either direction.
func (c *condition) unchanged() *condition {
	return &condition{name: c.name + " is unchanged", holds: true, since: c.since, settle: quick}
}

// dueAt returns from when on the conditions together guarantee something, if they all hold. It takes no notice of the
// latest stop of the restarted.
func dueAt(needs []*condition, restarted ...*condition) (due time.Time, ok bool) {
	for _, c := range needs {
		if !c.holds && !slices.Contains(restarted, c) {
			return due, false
		}
	}
	for _, c := range needs {
		since := c.since
		if slices.Contains(restarted, c) {
			since = c.excuse.runningSince
		}
		due = later(due, since.Add(c.settle))
	}
	return due, true
}

func isDue(needs []*condition) bool {
	due, ok := dueAt(needs)
	return ok && !due.After(time.Now())
}

// dueDespiteRestart is dueAt for what was guaranteed before graceful restarts of the excused, and so must last.
func dueDespiteRestart(needs, excused []*condition) (due time.Time, ok bool) {
	for _, first := range excused {
		if first.excuse == nil {
			continue
		}
		restarted := make([]*condition, 0, 8)
		for _, c := range excused {
			if c.excuse != nil && !c.excuse.began.Before(first.excuse.began) {
				restarted = append(restarted, c)
			}
		}
		dueBefore, wasGuaranteed := dueAt(needs, restarted...)
		wasGuaranteed = wasGuaranteed && !dueBefore.After(first.excuse.began)
		if wasGuaranteed && (!ok || dueBefore.Before(due)) {
			due, ok = dueBefore, true
		}
	}
	return due, ok
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// forever is longer than any run.
const forever = 1000 * time.Hour

// A span is the latest time for which something was there without a break.
type span struct{ from, until time.Time }

// A ledger records what one party holds. It knows of every break, however short, so it can be read at long intervals.
type ledger[K comparable] struct {
	mu    sync.Mutex
	spans map[K]span
}

// hold records that key is there now, and expires after d.
func (l *ledger[K]) hold(key K, d time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now, s := time.Now(), l.spans[key]
	if !s.until.After(now) {
		s.from = now
	}
	s.until = now.Add(d)
	if l.spans == nil {
		l.spans = map[K]span{}
	}
	l.spans[key] = s
}

// set holds key for ever, or drops it now.
func (l *ledger[K]) set(key K, held bool) {
	if held {
		l.hold(key, forever)
	} else if l.has(key) {
		l.hold(key, 0)
	}
}

func (l *ledger[K]) span(key K) span {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.spans[key]
}

func (l *ledger[K]) has(key K) bool { return l.span(key).until.After(time.Now()) }

// keys returns those that are held now.
func (l *ledger[K]) keys() (keys []K) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for key, s := range l.spans {
		if s.until.After(time.Now()) {
			keys = append(keys, key)
		}
	}
	return keys
}

func (l *ledger[K]) everHeld() []K {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Keys(l.spans))
}

func (l *ledger[K]) clear() {
	for _, key := range l.keys() {
		l.set(key, false)
	}
}
