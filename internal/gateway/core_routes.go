package gateway

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"sagw/internal/host"
)

const (
	// coreRecheck is how often the kernel is asked again. Following the provider's table instead could mean holding a million routes.
	coreRecheck = 2 * time.Second
	// maxCoreAddresses bounds that work. An address beyond it counts as routed.
	maxCoreAddresses = 16384
	// Addresses that no VPN needs any more are forgotten by starting over, if there are many.
	manyCoreAddresses, coreStartOver = 1024, time.Hour
)

// A CoreNetwork looks addresses up in the routes of the process's own namespace, as monitor.Reaches does.
type CoreNetwork func([]netip.Addr) map[netip.Addr]host.Reach

// coreRoutes remembers, for all VPNs, how the host reaches the addresses that they have asked about.
type coreRoutes struct {
	lookUp  CoreNetwork
	changed func()

	mu        sync.Mutex
	reaches   map[netip.Addr]host.Reach
	startedAt time.Time
	recheck   *time.Timer
	isClosed  bool
}

// ReachOf may be called with a VPN's lock held.
func (c *coreRoutes) ReachOf(addr netip.Addr) host.Reach {
	c.mu.Lock()
	defer c.mu.Unlock()
	reach, isKnown := c.reaches[addr]
	if isKnown || c.lookUp == nil || c.isClosed || len(c.reaches) == maxCoreAddresses {
		return reach
	}
	if c.reaches == nil {
		c.reaches, c.startedAt = map[netip.Addr]host.Reach{}, time.Now()
		c.recheck = time.AfterFunc(coreRecheck, c.askAgain)
	}
	c.reaches[addr] = c.lookUp([]netip.Addr{addr})[addr]
	return c.reaches[addr]
}

func (c *coreRoutes) askAgain() {
	c.mu.Lock()
	addresses := slices.Collect(maps.Keys(c.reaches))
	c.mu.Unlock()
	if c.store(c.lookUp(addresses)) {
		c.changed()
	}
}

func (c *coreRoutes) store(answers map[netip.Addr]host.Reach) (hasChanged bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isClosed {
		return false
	}
	if len(c.reaches) > manyCoreAddresses && time.Since(c.startedAt) > coreStartOver {
		c.reaches = nil
		return true
	}
	for addr, reach := range answers {
		hasChanged = hasChanged || c.reaches[addr] != reach
		c.reaches[addr] = reach
	}
	c.recheck.Reset(coreRecheck)
	return hasChanged
}

func (c *coreRoutes) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isClosed = true
	if c.recheck != nil {
		c.recheck.Stop()
	}
}
