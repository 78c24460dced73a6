package rib

import (
	"slices"
	"testing"

	"sagw/internal/bgp/wire"
)

func BenchmarkOriginate(b *testing.B) {
	const routes = 20_000
	attrs := wire.Local{NextHop: address(1), Communities: targets("65000:1")}.Attrs()
	for b.Loop() {
		v := attach(newTable(), "blue", "65000:1")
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

	table := newTable()
	blue, clients := attach(table, "blue", "65000:1"), connectClients(table, 9, 10)
	from, to := clients[0], clients[1]

	var w wire.UpdateWriter
	for b.Loop() {
		for _, message := range slices.Concat(announcements, withdrawals) {
			from.take(b, message)
			blue.Pull(func(*wire.NLRI) {}, func(*wire.NLRI, []*wire.Attrs) {})
			w.Reset()
			to.NextMessages(&w)
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*routes), "ns/route")
}
