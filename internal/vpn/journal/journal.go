// Package journal is what a VPN remembers and reports for the operator: what it dropped and why, and which sources ended.
package journal

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/meshgroup"
)

// reportInterval is how often a VPN reports each reason. The counters have the rest.
const reportInterval = 10 * time.Second

// An Observer is told what happens in a VPN. It must neither block nor call the VPN.
type Observer interface {
	// Dropped is told of the first drop for each reason, and then of one in every few seconds.
	Dropped(Drop)
	// NearlyFull is told, as seldom, of an allowance that has reached warn_percent.
	NearlyFull(meshgroup.Allowance)
	// Watching reports whether anybody wants to hear of each event.
	Watching() bool
	SourceEvent(meshgroup.Event)
}

// A Drop is something that was dropped. If it concerns no one source, it has only a Reason, a Peer and maybe a Detail.
type Drop struct {
	meshgroup.Event
	OfSource bool
	Detail   error
}

// A Journal is not safe for concurrent use.
type Journal struct {
	now      *time.Time
	observer Observer

	drops               drop.Counts       // those that the source table does not count
	reported            [drop.Count]int64 // when each was last, in Unix nanoseconds
	warnedOfLimit       int64
	rejected, withdrawn history
	messages            history // apart, so that a flood of them cannot push the sources out
}

// New returns an empty journal. The owner keeps now at the time of its latest event.
func New(now *time.Time, observer Observer) *Journal { return &Journal{now: now, observer: observer} }

// NoteSource runs for every source that comes or goes, so it does little unless somebody is watching.
func (j *Journal) NoteSource(e meshgroup.Event) {
	switch e.Type {
	case meshgroup.Added:
	case meshgroup.Removed:
		j.withdrawn.add(*j.now, e)
	case meshgroup.Dropped:
		j.rejected.add(*j.now, e)
		j.report(Drop{Event: e, OfSource: true})
	}
	if j.observer.Watching() {
		j.observer.SourceEvent(e)
	}
}

// DropFlow counts and records the drop of a source or a join that the source table did not see.
func (j *Journal) DropFlow(e meshgroup.Event) {
	e.Type = meshgroup.Dropped
	j.drops[e.Reason]++
	j.NoteSource(e)
}

// DropMessage counts and records the drop of a message, a connection or a route that names no source.
func (j *Journal) DropMessage(why drop.Reason, peer netip.Addr, detail error) {
	j.DropPacket(meshgroup.Event{Peer: peer, Reason: why, Kind: protocolOf(why)}, detail)
}

// DropPacket records the loss of one message or data packet, which does not concern the standing of any source.
func (j *Journal) DropPacket(e meshgroup.Event, detail error) {
	e.Type = meshgroup.Dropped
	j.drops[e.Reason]++
	j.messages.add(*j.now, e).Detail = detail
	j.report(Drop{Event: e, Detail: detail})
}

// NearlyFull reports an allowance that has reached warn_percent, but no more often than a drop.
func (j *Journal) NearlyFull(a meshgroup.Allowance) {
	if j.isDue(&j.warnedOfLimit) {
		j.observer.NearlyFull(a)
	}
}

func (j *Journal) report(d Drop) {
	if j.isDue(&j.reported[d.Reason]) {
		j.observer.Dropped(d)
	}
}

// isDue reports whether the last report of some kind is long enough ago and, if so, notes this one.
func (j *Journal) isDue(last *int64) bool {
	now := j.now.UnixNano()
	if now-*last < int64(reportInterval) {
		return false
	}
	*last = now
	return true
}

// Drops returns the counts of all but what the source table dropped.
func (j *Journal) Drops() *drop.Counts { return &j.drops }

// Rejected returns the latest rejections: those of whole messages and then those of sources, each oldest first.
func (j *Journal) Rejected() []Record { return slices.Concat(j.messages.all(), j.rejected.all()) }

// All returns the latest rejections, and then the latest withdrawals.
func (j *Journal) All() []Record { return append(j.Rejected(), j.withdrawn.all()...) }

// Clear sets the counters to zero and forgets the rejections.
func (j *Journal) Clear() {
	j.drops = drop.Counts{}
	j.rejected, j.messages = history{}, history{}
}
