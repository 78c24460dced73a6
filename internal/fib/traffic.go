package fib

import (
	"cmp"
	"time"

	"sagw/internal/mcast"
	"sagw/internal/slab"
	"sagw/internal/timers"
)

// The packets do not pass through the process, so it reads each flow's counters in rounds.
const (
	// SilenceTime is how long a flow must bring nothing to be called silent.
	SilenceTime = 10 * time.Second
	// A round takes longer in a large table, which bounds the system calls a second.
	quickestRound, slowestRound, timePerFlow = 2 * time.Second, 30 * time.Second, 10 * time.Millisecond
	readingsPerBatch                         = 512
)

// Traffic is what has been seen of a flow's packets.
type Traffic struct {
	FlowCounts
	PacketsPerSecond, BitsPerSecond float64
	// LastPacket and LastWrongPacket are when the counters were seen to have risen, and zero if they never were.
	LastPacket, LastWrongPacket time.Time
	// WrongPort is where a packet last came in by mistake, if the kernel has said.
	WrongPort Port
	Verdict   Verdict
}

// A Verdict sums up the traffic of a flow that has somewhere to go.
type Verdict uint8

// The verdicts.
const (
	NoComplaint Verdict = iota
	Silent
	Misdirected // it is silent on the right port, and comes by another
	verdicts
)

type meter struct {
	Traffic
	readAt        time.Time
	expectedSince time.Time // zero while its entry leads nowhere
}

// follow starts or ends the metering of a flow whose entry has changed.
func (t *Table) follow(now time.Time, flow Flow) {
	if flow.In.Kind == NoPort {
		if id := t.meters.Find(flow.SG); id != 0 {
			t.byVerdict[t.meters.At(id).Value.Verdict]--
			t.meters.Delete(id)
		}
		return
	}

	id, isNew := t.meters.Insert(flow.SG)
	m := &t.meters.At(id).Value
	if isNew {
		m.FlowCounts, _ = t.counters.FlowCounts(flow.SG) // an adopted entry has counted for long
		m.readAt = now
		t.byVerdict[NoComplaint]++
	}
	if flow.leadsSomewhere() {
		m.expectedSince = cmp.Or(m.expectedSince, now)
	} else {
		m.expectedSince = time.Time{}
	}
	if t.nextRound.IsZero() {
		t.nextRound = now.Add(quickestRound)
	}
}

// read takes new counts. A lower one is that of a new entry.
func (m *meter) read(now time.Time, counts FlowCounts) {
	before := m.FlowCounts
	if counts.Packets < before.Packets || counts.Bytes < before.Bytes || counts.WrongPackets < before.WrongPackets {
		before = FlowCounts{}
	}
	if counts.Packets > before.Packets {
		m.LastPacket = now
	}
	if counts.WrongPackets > before.WrongPackets {
		m.LastWrongPacket = now
	}
	if seconds := now.Sub(m.readAt).Seconds(); seconds > 0 {
		packets, wrong := float64(counts.Packets-before.Packets), float64(counts.WrongPackets-before.WrongPackets)
		share := packets / max(1, packets+wrong) // of the bytes, which include those of the wrong packets
		m.PacketsPerSecond = packets / seconds
		m.BitsPerSecond = 8 * share * float64(counts.Bytes-before.Bytes) / seconds
	}
	m.FlowCounts, m.readAt = counts, now
	m.Verdict = m.judge(now)
}

func (m *meter) judge(now time.Time) Verdict {
	isRecent := func(at time.Time) bool { return now.Sub(at) < SilenceTime }
	switch {
	case !timers.HasLasted(m.expectedSince, now, SilenceTime), isRecent(m.LastPacket):
		return NoComplaint
	case isRecent(m.LastWrongPacket):
		return Misdirected
	}
	return Silent
}

// readCounters does one batch of a round.
func (t *Table) readCounters(now time.Time) {
	if !timers.HasCome(t.nextRound, now) {
		return
	}
	t.cursor = t.meters.Step(cmp.Or(t.cursor, 1), readingsPerBatch, func(id slab.ID) {
		e := t.meters.At(id)
		if now.Sub(e.Value.readAt) < quickestRound/2 {
			return // too soon for a rate
		}
		counts, _ := t.counters.FlowCounts(e.Key)
		t.byVerdict[e.Value.Verdict]--
		e.Value.read(now, counts)
		t.byVerdict[e.Value.Verdict]++
	})
	switch {
	case t.cursor != 0:
	case t.meters.Len() == 0:
		t.nextRound = time.Time{}
	default:
		t.nextRound = now.Add(min(max(quickestRound, time.Duration(t.meters.Len())*timePerFlow), slowestRound))
	}
}

// NoteWrongPort takes the kernel's report of a packet that it has dropped.
func (t *Table) NoteWrongPort(sg mcast.SG, port Port) {
	if id := t.meters.Find(sg); id != 0 {
		t.meters.At(id).Value.WrongPort = port
	}
}

// Traffic reads a flow's counters now, and changes nothing. The rates are those of the last round, unless the flow was idle
// in that. It is false for a flow without an entry.
func (t *Table) Traffic(now time.Time, sg mcast.SG) (Traffic, bool) {
	counts, inKernel := t.Counts(sg)
	id := t.meters.Find(sg)
	if !inKernel || id == 0 {
		return Traffic{FlowCounts: counts}, inKernel
	}
	last := &t.meters.At(id).Value
	present := *last
	present.read(now, counts)
	if last.PacketsPerSecond > 0 || now.Sub(last.readAt) < quickestRound/2 {
		present.PacketsPerSecond, present.BitsPerSecond = last.PacketsPerSecond, last.BitsPerSecond
	}
	return present.Traffic, true
}

// Flows returns how many had a verdict in the last round.
func (t *Table) Flows(with Verdict) int { return t.byVerdict[with] }
