package fib

import (
	"testing"

	"sagw/internal/mcast"
)

type counters uint64

func (c counters) FlowCounts(mcast.SG) (FlowCounts, bool) {
	return FlowCounts{Counts: Counts{Packets: uint64(c)}}, true
}

func TestOnlyAPlaneIsGivenEntriesAndInOrder(t *testing.T) {
	var table Table
	var sg mcast.SG
	table.Set(sg, Entry{In: Port{Kind: Register}})
	if table.Packets(sg) != 0 {
		t.Error("packets are counted without a plane")
	}

	table.SetPlane(counters(7))
	table.Set(sg, Entry{In: SitePort("eth1")})
	table.Set(sg, Entry{})
	changes := table.Take()
	if len(changes) != 2 || changes[0].In != SitePort("eth1") || changes[1].In.Kind != NoPort || len(table.Take()) > 0 || table.Packets(sg) != 7 {
		t.Errorf("the changes are %+v", changes)
	}
}
