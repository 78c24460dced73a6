package fib

// Counts are what the kernel has forwarded.
type Counts struct {
	Packets, Bytes uint64
}

// Add adds the other counts to c.
func (c *Counts) Add(other Counts) {
	c.Packets += other.Packets
	c.Bytes += other.Bytes
}

// FlowCounts are those of one entry.
type FlowCounts struct {
	Counts
	// WrongPackets came in by another port, and were dropped. Counts has their bytes, but not their number.
	WrongPackets uint64
}

// Totals are a VPN's counts by direction.
type Totals struct {
	FromCore, ToCore, FromSite, ToSite Counts
}

// AddSite adds the counts of a site interface.
func (t *Totals) AddSite(in, out Counts) {
	t.FromSite.Add(in)
	t.ToSite.Add(out)
}
