package tib

import (
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/timers"
)

// A kernel goes on forwarding while its gateway is dead or frozen, and answers no Assert. The receivers would get each packet
// twice. So the Assert winner stands back for as long as the other's packets keep coming.

const (
	// reportGap is more than the 3 s in which the kernel reports one packet of a flow on the wrong interface.
	reportGap = 7 * time.Second
	// rivalCheck is how often the counters are read while we stand back.
	rivalCheck = 200 * time.Millisecond
	// ownPacketWait is how long a flow whose tunnel seems down is given to show that its packets come.
	ownPacketWait = 500 * time.Millisecond
	// missedPackets is how many the rival must miss for us to take over. One may still be on its way.
	missedPackets = 2
)

type rivalKey struct {
	iface string
	mcast.SG
}

// A rival forwards a flow onto one of its outgoing interfaces.
type rival struct {
	reportedAt time.Time
	counts     fib.FlowCounts // when it was last seen to forward
	isDoubled  bool           // we forward too
	isHeeded   bool
	check      timers.Timer
}

// noteRival is told of each report of a packet that came in by an outgoing interface.
func (t *Table) noteRival(now time.Time, key rivalKey) {
	counts, _ := t.around.FIB.Counts(key.SG)
	r := t.rivals[key]
	if r == nil {
		r = &rival{counts: counts}
		r.check.Fire = func() { t.checkRival(key, r) }
		t.rivals[key] = r
	}
	isNewEntry := counts.Packets < r.counts.Packets || counts.WrongPackets < r.counts.WrongPackets
	if isNewEntry {
		r.counts = counts
	}
	theirs, ours := counts.WrongPackets-r.counts.WrongPackets, counts.Packets-r.counts.Packets
	r.isDoubled = ours >= missedPackets
	hasIgnoredAssert := t.around.Router.WonAssert(key.iface, key.SG) && r.isDoubled && theirs > ours/2
	if hasIgnoredAssert && !r.isHeeded {
		r.isHeeded = true
		t.drop(key.SG, drop.RivalForwarder)
		t.FlowChanged(key.SG)
	}
	r.reportedAt, r.counts = now, counts
	t.planRivalCheck(now, r)
	if !r.isDoubled && !r.isHeeded && t.isTunnelDown(key.SG, &t.trees.At(t.find(key.SG)).Value.hop) {
		t.timers.Set(&r.check, now.Add(ownPacketWait))
	}
}

func (t *Table) planRivalCheck(now time.Time, r *rival) {
	if r.isHeeded {
		t.timers.Set(&r.check, now.Add(rivalCheck))
	} else {
		t.timers.Set(&r.check, now.Add(reportGap))
	}
}

func (t *Table) checkRival(key rivalKey, r *rival) {
	now := r.check.At()
	counts, _ := t.around.FIB.Counts(key.SG)
	if !r.isHeeded && now.Sub(r.reportedAt) < reportGap {
		// A tunnel that is mended may bring packets seconds before its next probe.
		r.isDoubled = counts.Packets > r.counts.Packets
		t.around.Router.DataArrived(now, key.iface, key.SG)
		t.timers.Set(&r.check, r.reportedAt.Add(reportGap))
		return
	}
	if counts.WrongPackets != r.counts.WrongPackets {
		r.counts = counts
	}
	// The count of wrong packets is for all interfaces together. Only a report says which it is.
	hasStopped := counts.Packets-r.counts.Packets >= missedPackets || now.Sub(r.reportedAt) >= reportGap
	if r.isHeeded && !hasStopped {
		t.planRivalCheck(now, r)
		return
	}
	delete(t.rivals, key)
	if r.isHeeded {
		t.FlowChanged(key.SG)
	}
}

func (t *Table) standsBack(iface string, sg mcast.SG) bool {
	r := t.rivals[rivalKey{iface, sg}]
	return r != nil && r.isHeeded
}

func (t *Table) isDoubling(iface string, sg mcast.SG) bool {
	r := t.rivals[rivalKey{iface, sg}]
	return r != nil && r.isDoubled
}
