package monitor

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"sagw/internal/host"
)

// A load makes a fresh copy of a table in the background, while the old copy goes on following notices. It dumps the
// table, waits for the notices that were sent meanwhile, and applies those too.
type load struct {
	key   tableKey
	began time.Time

	// These belong to the background goroutine while one runs.
	fresh    *host.Table
	replaced map[netip.Prefix]bool
	isUnsure bool // the copy may be wrong, so another must follow
	err      error

	// These always belong to the follower.
	requests *conn // lent for the dump
	backlog  []routeChange
	suspects map[host.Dependency]bool // what changed meanwhile
	overrun  bool                     // notices were lost meanwhile
}

func newLoad(key tableKey, requests *conn) *load {
	return &load{
		key:      key,
		began:    time.Now(),
		fresh:    host.NewTable(),
		replaced: map[netip.Prefix]bool{},
		requests: requests,
		suspects: map[host.Dependency]bool{},
	}
}

func (l *load) dump(requests *conn) {
	l.err = requests.awaitChanges()
	if l.err != nil {
		return
	}
	body := make([]byte, unix.SizeofRtMsg)
	body[0] = addressFamilies[l.key.family]
	body = native.AppendUint16(body, unix.SizeofRtAttr+4)
	body = native.AppendUint16(body, unix.RTA_TABLE)
	body = native.AppendUint32(body, uint32(l.key.id))

	l.isUnsure, l.err = requests.dump(unix.RTM_GETROUTE, body, func(m message) {
		change, ok := decodeRoute(m)
		if ok && change.table == l.key {
			l.fresh.Apply(&change.RouteChange)
		}
	})
}

// replay applies changes that the dump may or may not have seen.
func (l *load) replay(changes []routeChange) {
	for i := range changes {
		change := &changes[i]
		certain := l.fresh.Apply(&change.RouteChange)
		if change.Operation == host.ReplaceFirst {
			l.replaced[change.Prefix] = true
		}

		// If the dump saw both a replacement and its removal, replaying them displaces a bystander.
		mayHaveDisplaced := change.Operation == host.Remove && l.replaced[change.Prefix]
		// An IPv6 dump finds its place again by counting, so a removal can make it skip another route.
		mayHaveSkipped := change.Operation == host.Remove && l.key.family == host.IPv6
		l.isUnsure = l.isUnsure || !certain || mayHaveDisplaced || mayHaveSkipped
	}
}

// mustRepeat reports whether the finished copy may already differ from the kernel's table.
func (l *load) mustRepeat() bool {
	for d := range l.suspects {
		if l.fresh.DependsOn(d) {
			return true
		}
	}
	return l.isUnsure || l.overrun
}
