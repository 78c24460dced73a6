// Package rib is the BGP table: the paths of every route, which VPN imports each, and what each peer is sent. It takes
// and makes whole messages, and knows no connection. A Relay can add to what peers are sent.
package rib

import (
	"net/netip"

	"sagw/internal/bgp/rtc"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fair"
	"sagw/internal/slab"
)

// batch is the most routes handled in one hold of the table's lock.
const batch = 2048

// Config holds the settings that last for the life of a table.
type Config struct {
	LocalAS                      wire.LocalAS
	RouterID, ClusterID, NextHop netip.Addr
	// ParallelSessions sends each MCAST-VPN route only on the IPv4 or the IPv6 connection that it belongs on.
	ParallelSessions bool
}

// A Table holds every route once, whether a peer sent it or a local VPN made it. Sessions and VPNs follow it: a change
// sets a bit for each follower that it concerns, and the follower reads the present state when it is ready.
//
// Its methods, and those of its peers, sessions and clients, take its one lock. A View does not.
type Table struct {
	config Config
	mu     fair.Mutex

	dests     slab.Table[key, dest]
	morePaths slab.Slab[path]
	attrSets  attrSets
	heads     slab.Table[string, head]
	lastHead  slab.ID
	scratch   []byte
	pathCount int

	isReflector    bool
	hasOtherMember bool // some peer is in another member AS of our confederation
	peers          []*Source
	sessions       []*Session
	clientCount    int
	toWake         []*follower
	newRoutes      newRoutes
	retractions    retractions
	restartIsOver  bool

	relay   Relay
	relayed wire.Families // those that the relay deals with; none if there is no relay

	policy      importPolicy
	memberships *rtc.Table
	drops       drop.Counts
	sharedTrees sharedTrees
}

// New returns an empty table. It holds back End-of-RIB until EndRestart.
func New(config Config) *Table {
	t := &Table{config: config}
	t.memberships = rtc.NewTable(&t.attrSets)
	return t
}

// unlock releases the table and wakes the followers that were given work.
func (t *Table) unlock() {
	t.markNewRoutes()
	for _, f := range t.toWake {
		f.listed = false
		f.signal()
	}
	clear(t.toWake)
	t.toWake = t.toWake[:0]
	t.mu.Unlock()
}

// locked calls work with the lock held. The lock is released even if it panics.
func (t *Table) locked(work func()) {
	t.mu.Lock()
	defer t.unlock()
	work()
}

// inBatches calls step with the lock held until it returns false, letting others in between.
func (t *Table) inBatches(step func() (more bool)) {
	for more := true; more; {
		t.locked(func() { more = step() })
	}
}
