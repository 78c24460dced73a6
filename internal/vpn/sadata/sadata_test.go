package sadata

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/vpn/journal/journaltest"
	"sagw/internal/vpn/site"
	"sagw/internal/wire"
	"sagw/meshgroup"
	"sagw/msdp"
)

var (
	ip = netip.MustParseAddr

	sender, other = ip("10.0.0.2"), ip("10.0.0.3")
	sa            = meshgroup.SA{RP: sender, Entry: mcast.SG{Source: ip("10.1.0.1"), Group: ip("239.1.1.1")}}
)

// A rig is a relay between two MSDP peers and one LAN with receivers.
type rig struct {
	*Relay
	now      time.Time
	isBeyond bool
}

func (r *rig) IsBeyondBoundary(mcast.SG) bool           { return r.isBeyond }
func (*rig) Awaiting(mcast.SG) []string                 { return []string{"eth1"} }
func (*rig) FlowCounts(mcast.SG) (fib.FlowCounts, bool) { return fib.FlowCounts{}, false }

func newRig(perSecond int) *rig {
	r := &rig{now: time.Unix(1e9, 0)}
	c := meshgroup.Config{Peers: []meshgroup.Peer{{Address: sender}, {Address: other}}}
	around := Surroundings{
		Sources: meshgroup.New(r.now, c, meshgroup.Hooks{}), MSDP: &site.MSDPPeers{}, FIB: &fib.Table{}, Journal: journaltest.New(&r.now), Trees: r,
	}
	around.MSDP.Reconfigure(&c)
	around.FIB.SetPlane(r)
	around.Sources.SetPeerUp(sender, true)
	around.Sources.SetPeerUp(other, true)
	around.Sources.ReceiveSA(r.now, sender, &msdp.SourceActive{RP: sender, Entries: []msdp.Entry{sa.Entry}})
	r.Relay = New(around)
	r.Reconfigure(true, perSecond)
	return r
}

func packetWithTTL(ttl byte) []byte {
	b := slices.Concat([]byte{0x45, 0, 0, 20, 0, 0, 0, 0, ttl, 17, 0, 0}, sa.Source.AsSlice(), sa.Group.AsSlice())
	binary.BigEndian.PutUint16(b[10:], wire.Checksum(b))
	return b
}

func TestPacketGoesOnOneHopOlderToTheOtherPeerAndTheSite(t *testing.T) {
	r := newRig(10)
	r.Receive(r.now, sender, sa, packetWithTTL(9))
	var delivered []Delivery
	r.Deliver(func(d Delivery) error {
		delivered = append(delivered, d)
		return nil
	})

	sent := r.Take(other)
	if len(sent) != 1 || !bytes.Equal(sent[0].Packet, packetWithTTL(8)) || r.IsDueTo(sender) {
		t.Errorf("the other peer is sent %+v; the sender is sent any: %v", sent, r.IsDueTo(sender))
	}
	if len(delivered) != 1 || r.Counts != (Counts{Received: 1, Sent: 1, Delivered: 1}) {
		t.Errorf("delivered %+v, and counted %+v", delivered, r.Counts)
	}
}

func TestEachLossHasItsReason(t *testing.T) {
	for why, tt := range map[drop.Reason]struct {
		packets, perSecond int
		ttl                byte
		isBeyond           bool
		wantSent           int
	}{
		drop.BadData:     {packets: 1, perSecond: 1, ttl: 1},
		drop.Boundary:    {packets: 1, perSecond: 1, ttl: 9, isBeyond: true},
		drop.DataRate:    {packets: 3, perSecond: 2, ttl: 9, wantSent: 2},
		drop.DataNotSent: {packets: maxQueued + 1, perSecond: 100, ttl: 9, wantSent: maxQueued},
	} {
		r := newRig(tt.perSecond)
		r.isBeyond = tt.isBeyond
		for range tt.packets {
			r.Receive(r.now, sender, sa, packetWithTTL(tt.ttl))
		}
		sent, dropped := len(r.Take(other)), r.around.Journal.Drops()[why]
		if sent != tt.wantSent || dropped != 1 {
			t.Errorf("%v: %d were sent, and %d dropped", why, sent, dropped)
		}
	}
}

func TestPacketOfAnSAThatWasNotBelievedGoesNowhere(t *testing.T) {
	r := newRig(10)
	r.Receive(r.now, other, sa, packetWithTTL(9))
	if r.IsDueTo(sender) || r.IsDueTo(other) || len(r.toSite) > 0 {
		t.Error("it is passed on")
	}
}
