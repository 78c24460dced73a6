package senders

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
)

var (
	ip = netip.MustParseAddr

	rp   = ip("10.9.0.1")
	flow = mcast.SG{Source: ip("10.1.0.1"), Group: ip("239.1.1.1")}
)

// A lan is a table on one link, with an RP that is another router.
type lan struct {
	*Table
	now     time.Time
	isDR    bool
	packets uint64
	sent    string // D for a Register with data, N for a Null-Register
	dropped []drop.Reason
}

func newLAN() *lan {
	l := &lan{now: time.Unix(1e9, 0), isDR: true}
	l.Table = New(Surroundings{
		IsOnLAN:     func(string, mcast.SG) bool { return true },
		IsDR:        func(string, netip.Addr) bool { return l.isDR },
		RP:          func(netip.Addr) (netip.Addr, bool) { return rp, false },
		MayCross:    func(mcast.SG) bool { return true },
		HasAddress:  func(*Sender) bool { return true },
		GetsPackets: func(netip.Addr) bool { return true },
		Packets:     func(mcast.SG) uint64 { return l.packets },
		Register: func(_ time.Time, _ *Sender, packet []byte) {
			l.sent += map[bool]string{true: "N", false: "D"}[packet == nil]
		},
		Changed: func(mcast.SG) {},
		HasRoom: func() {},
		Dropped: func(_ *Sender, why drop.Reason) { l.dropped = append(l.dropped, why) },
	})
	l.Reconfigure(Config{MaxSenders: 1, KeepAlive: 210 * time.Second})
	return l
}

func (l *lan) send(sg mcast.SG) { l.ReceivePacket(l.now, "eth1", sg, []byte("packet")) }

func (l *lan) pass(d time.Duration) {
	for end := l.now.Add(d); l.now.Before(end); {
		l.now = l.now.Add(time.Second)
		l.Advance(l.now)
	}
}

func TestOnlyTheRPStopsRegistersAndASilentOneGetsThemAgain(t *testing.T) {
	l := newLAN()
	l.send(flow)
	l.ReceiveStop(l.now, ip("10.6.6.6"), flow)
	l.send(flow)
	l.ReceiveStop(l.now, rp, flow)
	l.send(flow)
	if l.sent != "DD" || l.WantsPackets("eth1", flow) {
		t.Fatalf("sent %q", l.sent)
	}
	l.pass(suppressionTime * 3 / 2)
	l.send(flow)
	if l.sent != "DDND" {
		t.Errorf("sent %q", l.sent)
	}
}

func TestSenderLivesWhileTheKernelCountsItsPackets(t *testing.T) {
	l := newLAN()
	l.send(flow)
	for range 10 {
		l.packets++
		l.pass(time.Minute)
	}
	if !l.Has(flow) {
		t.Fatal("it has expired")
	}
	l.pass(210 * time.Second)
	if _, hasTimer := l.Deadline(); l.Has(flow) || hasTimer {
		t.Error("it outlives its packets")
	}
}

func TestSendersAreBounded(t *testing.T) {
	l := newLAN()
	l.send(flow)
	l.send(mcast.SG{Source: flow.Source.Next(), Group: flow.Group})
	if l.Len() != 1 || !slices.Equal(l.dropped, []drop.Reason{drop.SenderLimit}) {
		t.Errorf("it holds %d, and dropped %v", l.Len(), l.dropped)
	}
}

func TestNewDRTakesOverWhatItOverheard(t *testing.T) {
	l := newLAN()
	for _, isDR := range []bool{false, true, false} {
		l.isDR = isDR
		if l.Len() == 0 && !isDR {
			l.Heard(l.now, "eth1", flow)
		}
		l.Recheck()
		l.pass(time.Second)
		if l.Has(flow) != isDR {
			t.Errorf("as DR %v it has the sender: %v", isDR, !isDR)
		}
	}
}

func TestRouterThatStartsIsToldOfStoppedSenders(t *testing.T) {
	l := newLAN()
	l.send(flow)
	l.ReceiveStop(l.now, rp, flow)
	started := l.now
	for range 2 {
		l.RouterStarted(started)
		l.pass(2 * time.Second)
		l.ReceiveStop(l.now, rp, flow)
	}
	if l.sent != "DN" {
		t.Errorf("sent %q", l.sent)
	}
}
