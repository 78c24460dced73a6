package gateway

import (
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/host"
)

// A fakeCore gives one answer for all addresses, and leaves them out for ReachUnknown.
type fakeCore struct {
	coreRoutes
	answer, asked, changes atomic.Int64
}

func withCore(t *testing.T, test func(*testing.T, *fakeCore)) {
	synctest.Test(t, func(t *testing.T) {
		c := &fakeCore{}
		c.lookUp, c.changed = c.reachesOf, func() { c.changes.Add(1) }
		c.set(host.Routed, 0)
		defer c.close()
		test(t, c)
	})
}

func (c *fakeCore) reachesOf(addresses []netip.Addr) map[netip.Addr]host.Reach {
	c.asked.Add(int64(len(addresses)))
	reaches := map[netip.Addr]host.Reach{}
	for _, addr := range addresses {
		if reach := host.Reach(c.answer.Load()); reach != host.ReachUnknown {
			reaches[addr] = reach
		}
	}
	return reaches
}

func (c *fakeCore) set(reach host.Reach, thenWait time.Duration) {
	c.answer.Store(int64(reach))
	time.Sleep(thenWait)
	synctest.Wait()
}

func nextHop(n int) netip.Addr { return netip.AddrFrom4([4]byte{198, 51, byte(n >> 8), byte(n)}) }

func TestCoreRoutesAreFollowed(t *testing.T) {
	withCore(t, func(t *testing.T, c *fakeCore) {
		c.set(host.Routed, time.Minute)
		c.ReachOf(nextHop(1))
		if c.ReachOf(nextHop(1)) != host.Routed || c.asked.Load() != 1 {
			t.Errorf("the kernel was asked %d times", c.asked.Load())
		}
		for _, step := range []struct {
			answer, want host.Reach
			changes      int64
		}{
			{host.Routed, host.Routed, 0},
			{host.Unrouted, host.Unrouted, 1},
			{host.ReachUnknown, host.Unrouted, 1},
			{host.Routed, host.Routed, 2},
		} {
			c.set(step.answer, 2*time.Second)
			if got := c.ReachOf(nextHop(1)); got != step.want || c.changes.Load() != step.changes {
				t.Errorf("%+v: got %d after %d changes", step, got, c.changes.Load())
			}
		}

		c.close()
		c.asked.Store(0)
		c.ReachOf(nextHop(2))
		c.set(host.Unrouted, time.Minute)
		if c.asked.Load() != 0 {
			t.Error("the kernel is asked after the end")
		}
	})
}

func TestCoreAddressesAreBounded(t *testing.T) {
	withCore(t, func(t *testing.T, c *fakeCore) {
		c.set(host.Unrouted, 0)
		for n := range maxCoreAddresses {
			c.ReachOf(nextHop(n))
		}
		if got := c.ReachOf(nextHop(maxCoreAddresses)); got != host.ReachUnknown {
			t.Errorf("one beyond the bound has %d", got)
		}
	})
}

func TestCoreAddressesThatNobodyNeedsAreForgotten(t *testing.T) {
	withCore(t, func(t *testing.T, c *fakeCore) {
		for n := range manyCoreAddresses + 1 {
			c.ReachOf(nextHop(n))
		}
		c.set(host.Routed, time.Hour+time.Minute)
		if c.changes.Load() != 1 {
			t.Fatalf("the VPNs were told %d times to ask again", c.changes.Load())
		}

		c.ReachOf(nextHop(1))
		c.asked.Store(0)
		c.set(host.Unrouted, 2*time.Second)
		if c.asked.Load() != 1 || c.changes.Load() != 2 {
			t.Errorf("%d addresses were looked up, with %d changes", c.asked.Load(), c.changes.Load())
		}
	})
}

func TestNothingIsKnownWithoutACore(t *testing.T) {
	if got := new(coreRoutes).ReachOf(nextHop(1)); got != host.ReachUnknown {
		t.Errorf("got %d", got)
	}
}
