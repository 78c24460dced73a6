package meshgroup

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"sagw/msdp"
	"sagw/mvpnsa"
)

// BenchmarkRelay learns 12,000 sources from one peer, and takes them out for another and for BGP.
func BenchmarkRelay(b *testing.B) {
	messages := make([]msdp.SourceActive, 100)
	for i := range len(messages) * msdp.EntriesPerMessage {
		m := &messages[i/msdp.EntriesPerMessage]
		m.RP, m.Entries = peerA, append(m.Entries, nthFlow(i))
	}
	now, sas, routes := time.Now(), []SA(nil), []RouteChange(nil)
	for b.Loop() {
		t := New(now, Config{Peers: peers(peerA, peerB)}, Hooks{Event: func(Event) {}})
		t.SetPeerUp(peerA, true)
		t.SetPeerUp(peerB, true)
		for i := range messages {
			t.ReceiveSA(now, peerA, &messages[i])
			sas, routes = t.NextSAs(sas[:0], peerB), t.NextRoutes(now, routes[:0])
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(messages)*msdp.EntriesPerMessage), "ns/source")
}

// BenchmarkSecondPath gives a second route to sources that are being sent to many peers.
func BenchmarkSecondPath(b *testing.B) {
	const sources = 2000
	for _, count := range []int{20, 200, 2000} {
		b.Run(fmt.Sprint(count, " peers"), func(b *testing.B) {
			now := time.Now()
			t := tableWithPeers(now, count)
			paths := []*mvpnsa.Path{pathWith(peerA, 100)}
			for i := range sources {
				t.SetRoutes(now, mvpnsa.RD{1}, nthFlow(i), paths)
			}
			for i := 0; b.Loop(); i++ {
				t.SetRoutes(now, mvpnsa.RD{2}, nthFlow(i%sources), paths)
				t.SetRoutes(now, mvpnsa.RD{2}, nthFlow(i%sources), nil)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*count), "ns/peer")
		})
	}
}

func tableWithPeers(now time.Time, count int) *Table {
	var addrs []netip.Addr
	for i := range count {
		addrs = append(addrs, netip.AddrFrom4([4]byte{172, 16, byte(i >> 8), byte(i)}))
	}
	t := New(now, Config{Peers: peers(addrs...)}, Hooks{Event: func(Event) {}})
	for _, addr := range addrs {
		t.SetPeerUp(addr, true)
	}
	return t
}
