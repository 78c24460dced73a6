package journal_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/journal/journaltest"
	"sagw/meshgroup"
)

type listener struct {
	journaltest.Quiet
	reported []drop.Reason
}

func (l *listener) Dropped(d journal.Drop) { l.reported = append(l.reported, d.Reason) }

var peer = netip.MustParseAddr("10.0.0.2")

func TestEveryDropIsCountedAndFewAreReported(t *testing.T) {
	now, l := time.Unix(1e9, 0), &listener{}
	j := journal.New(&now, l)
	for range 30 {
		j.DropMessage(drop.MalformedPIM, peer, nil)
		now = now.Add(time.Second)
	}
	j.DropMessage(drop.UnknownPeer, peer, nil)

	want := []drop.Reason{drop.MalformedPIM, drop.MalformedPIM, drop.MalformedPIM, drop.UnknownPeer}
	if !slices.Equal(l.reported, want) || j.Drops()[drop.MalformedPIM] != 30 {
		t.Errorf("reported %v, and counted %d", l.reported, j.Drops()[drop.MalformedPIM])
	}
	records := j.Rejected()
	if len(records) != 2 || records[0].Count != 30 || records[0].Kind != journal.OriginPIM || records[1].Kind != meshgroup.MSDP {
		t.Errorf("recorded %+v", records)
	}
}

func TestFloodOfMessagesPushesNoSourceOut(t *testing.T) {
	now := time.Unix(1e9, 0)
	j := journaltest.New(&now)
	rejected := mcast.SG{Source: peer, Group: netip.MustParseAddr("239.1.1.1")}
	j.DropFlow(meshgroup.Event{SG: rejected, Reason: drop.NotOurRP})
	for sender, i := peer, 0; i < 5000; sender, i = sender.Next(), i+1 {
		j.DropMessage(drop.MalformedPIM, sender, nil)
	}
	if !slices.ContainsFunc(j.Rejected(), func(r journal.Record) bool { return r.SG == rejected }) {
		t.Error("the source's record has gone")
	}
}

func TestClearKeepsTheWithdrawals(t *testing.T) {
	now := time.Unix(1e9, 0)
	j := journaltest.New(&now)
	j.NoteSource(meshgroup.Event{Type: meshgroup.Removed})
	j.DropFlow(meshgroup.Event{Reason: drop.NotOurRP})
	j.Clear()
	if all := j.All(); len(all) != 1 || all[0].Type != meshgroup.Removed || *j.Drops() != (drop.Counts{}) {
		t.Errorf("left are %+v", all)
	}
}
