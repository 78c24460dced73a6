package bgp

import (
	"log/slog"
	"slices"
	"testing"

	"sagw/internal/bgp/wire"
)

func BenchmarkOriginate(b *testing.B) {
	const routes = 20_000
	attrs := wire.Local{NextHop: address(1), Communities: targets("65000:1")}.Attrs()
	for b.Loop() {
		v := attach(New(Config{}, slog.New(slog.DiscardHandler)), "blue", "65000:1")
		n := sourceActive(0)
		for i := range routes {
			n.Source = n.Source.Next()
			if v.Set(&n, attrs); i%batch == batch-1 {
				v.Flush()
			}
		}
		v.Flush()
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*routes), "ns/route")
}

// BenchmarkReceive takes routes from a peer's UPDATEs to a VPN and to a reflector client, and withdraws them again.
func BenchmarkReceive(b *testing.B) {
	const routes, perUpdate = 20_000, 200
	var announcements, withdrawals [][]byte
	for first := 0; first < routes; first += perUpdate {
		announcements = append(announcements, announcementOf(hexSources(first, perUpdate)))
		withdrawals = append(withdrawals, withdrawalOf(hexSources(first, perUpdate)))
	}

	s := New(Config{ClusterID: address(1)}, slog.New(slog.DiscardHandler))
	config := clientAt(9)
	config.Passive = true
	s.SetPeers([]PeerConfig{config})
	blue := attach(s, "blue", "65000:1")
	from := &session{peer: s.peer(address(9)), rib: &s.rib, families: wire.AllFamilies, sender: wire.Sender{RouterID: address(9)}}
	to := &exporter{follower: follower{signal: func() {}}, Audience: wire.Audience{ClusterID: address(1)}, source: &source{}, families: wire.AllFamilies}
	s.rib.sessions = []*exporter{to}

	var w wire.UpdateWriter
	for b.Loop() {
		for _, message := range slices.Concat(announcements, withdrawals) {
			s.rib.mu.Lock()
			err := from.receiveUpdate(message)
			s.rib.unlock()
			if err != nil {
				b.Fatal(err)
			}
			blue.Pull(func(*wire.NLRI) {}, func(*wire.NLRI, []*wire.Attrs) {})
			w.Reset()
			s.rib.nextMessages(to, &w)
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*routes), "ns/route")
}
