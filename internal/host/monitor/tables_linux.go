package monitor

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"sagw/internal/host"
)

// After a load, a table rests for so many times as long as that took. A huge one thus gets a fifth of a core at most.
const restPerLoad = 4

type tableID uint32

// A tableKey names what one dump returns.
type tableKey struct {
	id     tableID
	family host.Family
}

// A routeChange is one in some table.
type routeChange struct {
	table tableKey
	host.RouteChange
}

// A followedTable is one family of a table in use.
type followedTable struct {
	copy      *host.Table // nil until the first load ends
	load      *load       // nil if none is under way
	restUntil time.Time
	mergeBusy bool // merging, or resting after that
}

// A tableFollower keeps copies of the tables in use, and of all nexthop objects.
type tableFollower struct {
	notices  *conn
	requests *conn   // for what is quick
	idle     []*conn // for loads
	workers  *sync.WaitGroup
	worked   chan *load // back from the background
	merged   chan mergeStep

	tables   map[tableKey]*followedTable
	stale    map[tableKey]bool // in need of a load
	awaited  map[uint32]*load  // by the sequence number of the marker that ends their backlog
	nexthops nexthops
	suspects [host.Families][]host.Dependency // what changed in the batch at hand

	changed         map[tableID]bool // since the last snapshot
	nexthopsChanged bool
}

// use follows these tables, and no others.
func (f *tableFollower) use(ids map[tableID]bool) error {
	different := false
	for key := range f.tables {
		if !ids[key.id] {
			delete(f.tables, key)
			delete(f.stale, key)
			different = true
		}
	}
	for id := range ids {
		for family := range host.Families {
			key := tableKey{id, family}
			if f.tables[key] == nil {
				f.tables[key] = &followedTable{}
				f.stale[key] = true
				different = true
			}
		}
	}
	if !different {
		return nil
	}
	return f.notices.filter(routeFilter(slices.Collect(maps.Keys(ids))))
}

// copies returns both families of a table, if they have been loaded.
func (f *tableFollower) copies(id tableID) (copies [host.Families]*host.Table, loaded bool) {
	for family := range host.Families {
		t := f.tables[tableKey{id, family}]
		if t == nil || t.copy == nil {
			return copies, false
		}
		copies[family] = t.copy
	}
	return copies, true
}

func (f *tableFollower) applyRoute(m message) {
	change, ok := decodeRoute(m)
	t := f.tables[change.table]
	if !ok || t == nil {
		return
	}
	if t.load != nil && !t.load.overrun {
		t.load.backlog = append(t.load.backlog, change)
	}
	if t.copy == nil {
		return
	}
	certain := t.copy.Apply(&change.RouteChange)
	if !certain {
		f.stale[change.table] = true
	}
	f.changed[change.table.id] = true
}

// reload starts afresh, as when notices were lost. The old copies serve until the new ones are there.
func (f *tableFollower) reload() error {
	for key, t := range f.tables {
		f.stale[key] = true
		if t.load != nil {
			t.load.overrun = true
			t.load.backlog = nil
		}
	}
	for sequence, l := range f.awaited { // their markers may be among the lost
		delete(f.awaited, sequence)
		f.finish(l)
	}

	err := f.requests.awaitChanges()
	if err != nil {
		return err
	}
	f.nexthops, err = dumpNexthops(f.requests)
	f.nexthopsChanged = true
	return err
}

func (f *tableFollower) startLoads(ctx context.Context) {
	for key := range f.stale {
		if len(f.idle) == 0 {
			return
		}
		t := f.tables[key]
		if t.load != nil || time.Now().Before(t.restUntil) {
			continue
		}
		requests := f.idle[0]
		f.idle = f.idle[1:]
		delete(f.stale, key)

		l := newLoad(key, requests)
		t.load = l
		f.inBackground(ctx, l, func() { l.dump(requests) })
	}
}

func (f *tableFollower) inBackground(ctx context.Context, l *load, work func()) {
	f.workers.Go(func() {
		work()
		select {
		case f.worked <- l:
		case <-ctx.Done():
		}
	})
}

// resume takes a load that is back from the background to its next step.
func (f *tableFollower) resume(ctx context.Context, l *load) error {
	if l.err != nil {
		return l.err
	}
	justDumped := l.requests != nil
	if justDumped {
		f.idle = append(f.idle, l.requests)
		l.requests = nil
	}
	if !justDumped || l.overrun {
		f.catchUp(ctx, l)
		return nil
	}

	// The answer to this marker queues up behind all notices that were sent during the dump.
	sequence, err := f.notices.send(unix.NLMSG_NOOP, unix.NLM_F_ACK, nil)
	f.awaited[sequence] = l
	return err
}

func (f *tableFollower) applyMarker(ctx context.Context, m message) {
	l := f.awaited[m.sequence]
	if l != nil {
		delete(f.awaited, m.sequence)
		f.catchUp(ctx, l)
	}
}

func (f *tableFollower) catchUp(ctx context.Context, l *load) {
	backlog := l.backlog
	l.backlog = nil
	if len(backlog) > 4*batchSize {
		f.inBackground(ctx, l, func() { l.replay(backlog) })
		return
	}
	l.replay(backlog)
	f.finish(l)
}

func (f *tableFollower) finish(l *load) {
	t := f.tables[l.key]
	if t == nil || t.load != l {
		return // it fell out of use
	}
	t.load = nil
	t.restUntil = time.Now().Add(restPerLoad * time.Since(l.began))
	if l.mustRepeat() || f.replayedOrphans(l) {
		f.stale[l.key] = true
	}

	if t.copy != nil {
		l.fresh.Succeed(t.copy)
	}
	t.copy = l.fresh
	t.copy.Freeze()
	f.changed[l.key.id] = true
}

// replayedOrphans reports whether a copy has routes by nexthop objects that are gone. The objects' dump can be ahead of
// the notices, and then no notice tells which of them a link took with it.
func (f *tableFollower) replayedOrphans(l *load) bool {
	for d := range l.fresh.Dependencies() {
		_, exists := f.nexthops[d.Nexthop]
		if d.Nexthop != 0 && !exists {
			return true
		}
	}
	return false
}
