package tib

import (
	"slices"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/mvpnsa"
)

// maxReceived bounds the Source Tree Joins for one flow, which differ in RD or Source AS only.
const maxReceived = 256

// A Sender is who has sent a join route.
type Sender uint8

// The senders.
const (
	Nobody   Sender = iota // it is withdrawn
	OtherVPN               // of this gateway
	Peer
)

type receivedJoin struct {
	rd     mvpnsa.RD
	as     uint32
	sender Sender
}

func (j receivedJoin) hasRouteOf(other receivedJoin) bool {
	return j.rd == other.rd && j.as == other.as
}

func (f *state) joinsFromPeers() (count int) {
	for _, join := range f.received {
		if join.sender == Peer {
			count++
		}
	}
	return count
}

// SenderOf says who has sent a route with these paths.
func SenderOf(paths []*wire.Attrs) Sender {
	switch {
	case slices.ContainsFunc(paths, func(attrs *wire.Attrs) bool { return !attrs.Local }):
		return Peer
	case len(paths) > 0:
		return OtherVPN
	}
	return Nobody
}

// SetReceived records whether an imported C-multicast route exists.
func (t *Table) SetReceived(now time.Time, n *mvpnsa.NLRI, sender Sender) {
	present := sender != Nobody
	sg, join := mcast.SG{Source: n.Source, Group: n.Group}, receivedJoin{n.RD, n.SourceAS, sender}
	id := t.find(sg)
	switch {
	case n.Type == mvpnsa.SharedTreeJoin: // section 14.3
		if present {
			t.drop(sg, drop.SharedTreeJoin)
		}
		return
	case present:
		id = t.mark(sg)
	}
	if id == 0 {
		return
	}
	f := &t.trees.At(id).Value
	before := len(f.received)
	t.fromPeers -= f.joinsFromPeers()
	f.received = slices.DeleteFunc(f.received, join.hasRouteOf)
	switch {
	case !present:
		t.hasRoomAgain = t.hasRoomAgain || before == maxReceived && len(f.received) < before
	case len(f.received) == maxReceived:
		t.drop(sg, drop.OriginLimit)
	default:
		f.received = append(f.received, join)
	}
	t.fromPeers += f.joinsFromPeers()

	lostTheLast := before > 0 && len(f.received) == 0
	if lostTheLast && (!t.config.Groups.IsSSM(sg.Group) || t.around.Restart.AwaitsReceivers(now)) {
		f.openWaits().pruneAt = now.Add(t.config.PruneDelay)
	}
	t.stale.Add(id)
}

// HasJoinsFromPeers is false if all received joins are those of this gateway's other VPNs.
func (t *Table) HasJoinsFromPeers() bool { return t.fromPeers > 0 }
