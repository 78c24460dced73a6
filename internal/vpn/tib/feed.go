package tib

import (
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/timers"
)

// switchPatience is how long a flow that has begun to come on its source tree waits for the Register with the same packet.
const switchPatience = 250 * time.Millisecond

// A feed says where the RP takes a flow's packets from. The kernel takes them from one port at a time.
type feed uint8

const (
	undecided    feed = iota // from the source tree, for want of Registers
	byRegister               // the SPTbit of RFC 7761 section 4.2.2 is clear
	switching                // a packet has come on the source tree and was dropped, so its Register must still get through
	bySourceTree             // the SPTbit is set
)

func (f feed) isByRegister() bool { return f == byRegister || f == switching }

// ReceiveRegister is told of each Register that the RP has accepted, and says whether to stop the DR (RFC 7761 section
// 4.4.2). It is only for a gateway that can forward the data.
func (t *Table) ReceiveRegister(sg mcast.SG, hasData bool) (stop bool) {
	if !t.isWantedAnywhere(sg) || t.IsBeyondBoundary(sg) {
		return true
	}
	id := t.mark(sg)
	hop := t.around.Upstream.Lookup(sg)
	if id == 0 {
		return true
	}

	f := &t.trees.At(id).Value
	if hop.IsDirect() {
		f.isNew = f.isNew || hasData
		return true
	}
	hasSourceTree := hop.Reason == drop.None
	switch {
	case f.feed == switching && hasData:
		f.feed = bySourceTree
	case f.feed == undecided && hasSourceTree && t.hasCarried(sg):
		f.feed = bySourceTree
	case hasData && (f.feed == undecided || !hasSourceTree):
		f.feed = byRegister
	}
	return f.feed == bySourceTree && hasSourceTree
}

// hasCarried reports whether the kernel has forwarded a packet of a flow.
func (t *Table) hasCarried(sg mcast.SG) bool { return t.around.FIB.Packets(sg) > 0 }

// isWantedAnywhere reports whether inherited_olist(S,G) has a member.
func (t *Table) isWantedAnywhere(sg mcast.SG) bool {
	id := t.find(sg)
	otherSitesAsk := id != 0 && len(t.trees.At(id).Value.received) > 0 && t.around.Sources.MayCross(sg)
	return otherSitesAsk || len(t.servedInterfaces(sg)) > 0
}

func (t *Table) servedInterfaces(sg mcast.SG) []string {
	_, served := t.receivers(sg, true)
	return t.withoutLostAsserts(sg, served)
}

// PacketArrived is told of a packet that the kernel has dropped, since its flow comes in by another port.
func (t *Table) PacketArrived(now time.Time, port fib.Port, sg mcast.SG) {
	id := t.find(sg)
	if id == 0 {
		return
	}
	f := &t.trees.At(id).Value
	if f.feed == byRegister && port == t.nativePort(f) {
		f.feed, f.openWaits().switchAt = switching, now.Add(switchPatience)
		t.stale.Add(id)
	}
	if port.Kind == fib.Site && slices.Contains(f.out, port.Interface) && !t.around.Router.LostAssert(port.Interface, sg) {
		t.noteRival(now, rivalKey{port.Interface, sg})
	}
}

func (f *state) followFeed(now time.Time) {
	if f.feed == switching && timers.HasCome(f.switchAt, now) {
		f.feed = bySourceTree
	}
	if f.feed != switching {
		f.switchAt = time.Time{}
	}
}

// Awaiting returns the interfaces that want a flow whose packets have yet to come. They are to get a packet that an SA
// has brought (RFC 3618 section 8).
func (t *Table) Awaiting(sg mcast.SG) []string {
	if t.config.ObserveOnly || t.hasCarried(sg) {
		return nil
	}
	hop := t.around.Upstream.Lookup(sg)
	hasHeardIt := func(iface string) bool { return hop.IsDirect() && iface == hop.Interface }
	return slices.DeleteFunc(t.servedInterfaces(sg), hasHeardIt)
}
