package slab

import (
	"fmt"
	"testing"
	"time"
)

// BenchmarkGrowth fills a table in batches, as a reader does that holds a lock for each, and reports the slowest batch.
func BenchmarkGrowth(b *testing.B) {
	const batch = 1000
	for _, size := range []int{500_000, 5_000_000, 50_000_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			var worst time.Duration
			for b.Loop() {
				var table Table[uint64, struct{}]
				for table.Len() < size {
					start := time.Now()
					for range batch {
						table.Insert(uint64(table.Len()))
					}
					worst = max(worst, time.Since(start))
				}
			}
			b.ReportMetric(worst.Seconds()*1000, "ms-worst-batch")
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*size), "ns/entry")
		})
	}
}
