package journal

import (
	"net/netip"
	"testing"
	"time"

	"sagw/meshgroup"
)

func TestKeepsTheLatestAndCountsRepeats(t *testing.T) {
	var log history
	event := func(n int) meshgroup.Event {
		return meshgroup.Event{Peer: netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)})}
	}
	for n := range historySize + 5 {
		log.add(time.Time{}, event(n))
		log.add(time.Time{}, event(n))
	}
	if r := log.all(); len(r) != historySize || r[0].Event != event(5) || r[historySize-1].Event != event(historySize+4) || r[0].Count != 2 {
		t.Errorf("%d records, from %+v to %+v", len(r), r[0], r[len(r)-1])
	}
}
