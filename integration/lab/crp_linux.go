package lab

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"sagw/internal/host/sockets"
)

// Refresh is how often a CRP repeats its sources.
const Refresh = 300 * time.Millisecond

// A CRP is a scripted customer RP. It connects, and reconnects, to an MSDP speaker with a higher address.
type CRP struct {
	// RP goes into its SAs. It starts as its own address.
	RP netip.Addr

	mu      sync.Mutex
	sources []Flow
	heard   map[Flow]heard
}

type heard struct {
	rp netip.Addr
	at time.Time
}

// StartCRP runs a CRP until the test ends.
func StartCRP(t T, h Host, from netip.Addr, to netip.AddrPort) *CRP {
	c := &CRP{RP: from, heard: map[Flow]heard{}}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	t.Cleanup(func() { cancel(); running.Wait() })
	running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			attempt, stop := context.WithTimeout(ctx, time.Second)
			conn, err := sockets.Dial(attempt, h.Instance, from, to, sockets.Security{})
			if stop(); err == nil {
				c.serve(ctx, &Conn{Conn: conn})
			}
		}
	})
	return c
}

func (c *CRP) serve(ctx context.Context, conn *Conn) {
	ctx, cancel := context.WithCancel(ctx)
	var reading sync.WaitGroup
	defer reading.Wait()
	defer conn.Close()
	defer cancel()
	reading.Go(func() {
		defer cancel()
		for message, err := conn.ReadMSDP(); err == nil; message, err = conn.ReadMSDP() {
			c.mu.Lock()
			for i := range CountSAs(message) {
				entry := message[8+12*i:]
				flow := Flow{netip.AddrFrom4([4]byte(entry[8:])), netip.AddrFrom4([4]byte(entry[4:]))}
				c.heard[flow] = heard{netip.AddrFrom4([4]byte(message[4:])), time.Now()}
			}
			c.mu.Unlock()
		}
	})
	for ctx.Err() == nil {
		c.mu.Lock()
		b := append(SAs(c.RP, 100, c.sources...), MSDPKeepAlive...)
		c.mu.Unlock()
		_ = conn.SetWriteDeadline(time.Now().Add(5 * time.Second))
		if _, err := conn.Write(b); err != nil {
			return
		}
		select {
		case <-ctx.Done():
		case <-time.After(Refresh):
		}
	}
}

// Announce replaces its sources.
func (c *CRP) Announce(flows ...Flow) { c.AnnounceAs(c.RP, flows...) }

// AnnounceAs replaces its sources and its RP.
func (c *CRP) AnnounceAs(rp netip.Addr, flows ...Flow) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.RP, c.sources = rp, flows
}

// HeardSince returns the flows that it has been told of since a time, by source.
func (c *CRP) HeardSince(since time.Time) []Flow {
	c.mu.Lock()
	defer c.mu.Unlock()
	flows := slices.DeleteFunc(slices.Collect(maps.Keys(c.heard)), func(f Flow) bool { return c.heard[f].at.Before(since) })
	slices.SortFunc(flows, func(a, b Flow) int { return a.Source.Compare(b.Source) })
	return flows
}

// WaitFor waits until it is told of a flow, from now on, with this RP.
func (c *CRP) WaitFor(t T, flow Flow, rp netip.Addr) {
	t.Helper()
	since := time.Now()
	Eventually(t, "the C-RP hears "+flow.Source.String()+" with RP "+rp.String(), func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.heard[flow].rp == rp && c.heard[flow].at.After(since)
	})
}
