package vpn

import (
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/history"
	"sagw/internal/vpn/tib"
	"sagw/meshgroup"
)

// dropReportInterval is how often a VPN reports each reason. The counters have the rest.
const dropReportInterval = 10 * time.Second

// The kinds of event that are not the source table's.
const (
	OriginJoin   meshgroup.Kind = 255 - iota // of the join table
	OriginPIM                                // a PIM message other than a Register
	OriginSender                             // a host whose DR we are
	OriginIGMP                               // an IGMP or MLD message
)

// OriginName returns the name of an event's kind.
func OriginName(kind meshgroup.Kind) string {
	switch kind {
	case OriginJoin:
		return "join"
	case OriginSender:
		return "sender"
	case OriginPIM:
		return "pim"
	case OriginIGMP:
		return "igmp"
	default:
		return kind.String()
	}
}

// An Observer is told what happens in a VPN. It must neither block nor call the VPN.
type Observer interface {
	// Dropped is told of the first drop for each reason, and then of one in every few seconds.
	Dropped(Drop)
	// NearlyFull is told, as seldom, of an allowance that has reached warn_percent.
	NearlyFull(meshgroup.Allowance)
	// Watching reports whether the other two methods are worth calling.
	Watching() bool
	SourceEvent(meshgroup.Event)
	// JoinChanged gets nil for a join that has ended.
	JoinChanged(mcast.SG, *tib.Join)
}

// A Drop is something that was dropped. If it concerns no one source, it has only a Reason, a Peer and maybe a Detail.
type Drop struct {
	meshgroup.Event
	OfSource bool
	Detail   error
}

// records is what the VPN remembers for the operator.
type records struct {
	observer            Observer
	drops               drop.Counts       // those that the source table does not count
	reported            [drop.Count]int64 // when each was last, in Unix nanoseconds
	warnedOfLimit       int64
	rejected, withdrawn history.Log
	messages            history.Log // apart, so that a flood of them cannot push the sources out
}

// sourceEvent runs for every source that comes or goes, so it does little unless somebody is watching.
func (v *VPN) sourceEvent(e meshgroup.Event) {
	switch e.Type {
	case meshgroup.Added:
		v.sourceChanged(e.SG)
	case meshgroup.Removed:
		v.sourceChanged(e.SG)
		v.records.withdrawn.Add(v.now, e)
	case meshgroup.Dropped:
		v.records.rejected.Add(v.now, e)
		v.report(Drop{Event: e, OfSource: true})
	}
	if v.records.observer.Watching() {
		v.records.observer.SourceEvent(e)
	}
}

func (v *VPN) sourceChanged(sg mcast.SG) {
	mayHaveReceivers := v.config.PIM != nil || len(v.config.Joins.Static) > 0
	if mayHaveReceivers {
		v.joins.SourceChanged(sg)
	} else {
		v.joins.FlowChanged(sg)
	}
}

// dropFlow counts and records a drop that the source table did not see.
func (v *VPN) dropFlow(e meshgroup.Event) {
	e.Type = meshgroup.Dropped
	v.records.drops[e.Reason]++
	v.sourceEvent(e)
}

func (v *VPN) joinDropped(sg mcast.SG, why drop.Reason) {
	v.dropFlow(meshgroup.Event{SG: sg, Kind: OriginJoin, Reason: why})
}

func (v *VPN) report(d Drop) {
	if v.isDue(&v.records.reported[d.Reason]) {
		v.records.observer.Dropped(d)
	}
}

// isDue reports whether the last report of some kind is long enough ago and, if so, notes this one.
func (v *VPN) isDue(last *int64) bool {
	now := v.now.UnixNano()
	if now-*last < int64(dropReportInterval) {
		return false
	}
	*last = now
	return true
}

func (v *VPN) joinChanged(sg mcast.SG) {
	observer := v.records.observer
	if !observer.Watching() {
		return
	}
	join, exists := v.joins.Describe(sg)
	if exists {
		observer.JoinChanged(sg, &join)
	} else {
		observer.JoinChanged(sg, nil)
	}
}

// ClearCounters sets the counters to zero and forgets the rejections.
func (v *VPN) ClearCounters() {
	v.sources.ClearCounters()
	v.pim.received, v.pim.sent = PIMCounts{}, PIMCounts{}
	v.igmp.counts = IGMPCounts{}
	v.firstPackets.counts = DataCounts{}
	v.records.drops = drop.Counts{}
	v.rps.changes = 0
	v.records.rejected, v.records.messages = history.Log{}, history.Log{}
}
