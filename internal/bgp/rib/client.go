package rib

import (
	"slices"
	"sync"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

// A Client is one local VPN's attachment to the table: it originates routes, and follows the ones it imports.
// Its methods may be called from any goroutine, but Pull from one at a time.
type Client struct {
	table  *Table
	serial int

	flushing sync.Mutex // keeps the changes in order
	queueing sync.Mutex
	queued   *routeList

	// Guarded by the table's lock.
	follower
	source Source
	rules  importRules // for importPolicy alone
}

// Attach adds a VPN that imports nothing until SetImports. The table calls wake, which must not block, when Pull has work.
func (t *Table) Attach(name string, wake func()) *Client {
	t.mu.Lock()
	defer t.unlock()
	t.clientCount++
	return &Client{table: t, serial: t.clientCount, follower: follower{signal: wake}, source: Source{name: name, table: t}}
}

// Close withdraws the VPN's routes. SetImports must have been told that it imports nothing.
func (c *Client) Close() {
	c.WithdrawAll()
	c.table.unfollow(&c.follower)
}

// WithdrawAll withdraws every route that the VPN originates.
func (c *Client) WithdrawAll() { c.Purge(c.MarkStale()) }

// MarkStale keeps the VPN's routes until Purge, which spares those that have been set again.
func (c *Client) MarkStale() (epoch uint8) {
	c.Flush()
	return c.source.MarkStale()
}

// Purge withdraws the stale routes, unless they have been marked again since that epoch.
func (c *Client) Purge(epoch uint8) {
	c.Flush()
	c.source.Purge(epoch, wire.AllFamilies)
}

// Set announces a route, or withdraws it if attrs is nil. It takes effect at the next Flush.
func (c *Client) Set(n *wire.NLRI, attrs *wire.Attrs) {
	c.queueing.Lock()
	defer c.queueing.Unlock()
	if c.queued == nil {
		c.queued = newRouteList()
	}
	l := c.queued
	l.bytes = mustAppendCanonical(l.bytes, n)
	if attrs != nil {
		l.attrs = append(l.attrs, attrs)
	}
	l.add(n.Family)
}

// Flush puts the changes given to Set into the table.
func (c *Client) Flush() {
	c.flushing.Lock()
	defer c.flushing.Unlock()
	c.queueing.Lock()
	l := c.queued
	c.queued = nil
	c.queueing.Unlock()
	if l == nil {
		return
	}
	defer l.recycle()
	for items := range slices.Chunk(l.items, batch) {
		c.store(l, items)
	}
}

func (c *Client) store(l *routeList, items []listedRoute) {
	t := c.table
	t.mu.Lock()
	defer t.unlock()
	var last *wire.Attrs
	var lastID slab.ID
	for i := range items {
		route, attrs := l.at(&items[i])
		if len(attrs) == 0 {
			t.withdraw(&c.source, &route)
			continue
		}
		if attrs[0] != last {
			last = attrs[0]
			lastID = t.attrSets.intern(&c.source, last)
			defer t.attrSets.Release(lastID)
		}
		t.setPath(t.find(&route, true), &c.source, lastID, wire.ImplicitNull)
	}
}

func (t *Table) withdraw(from *Source, route *wire.Route) {
	if id := t.find(route, false); id != 0 {
		t.setPath(id, from, 0, wire.Label{})
	}
}

// Pull visits one batch of the imported routes that have changed, each with all the paths it has now. It reports
// whether there are more. The arguments of visit are valid during the call only, the Attrs themselves for good. Each
// route is first shown to preview, so that the VPN can prefetch for the batch.
func (c *Client) Pull(preview func(*wire.NLRI), visit func(*wire.NLRI, []*wire.Attrs)) (more bool) {
	l := newRouteList()
	defer l.recycle()
	more = c.listRoutes(l)
	l.putWithdrawalsLast()

	for items := range slices.Chunk(l.items, len(l.decoded)) {
		var supported [len(l.decoded)]bool
		for i := range items {
			route, _ := l.at(&items[i])
			supported[i] = l.decoded[i].DecodeCanonical(route.Family, route.Bytes) == nil
			if supported[i] {
				preview(&l.decoded[i])
			}
		}
		for i := range items {
			if supported[i] {
				_, paths := l.at(&items[i])
				visit(&l.decoded[i], paths)
			}
		}
	}
	return more
}

// listRoutes lists one batch of the routes that the VPN imports, or holds and has to give up.
func (c *Client) listRoutes(l *routeList) (more bool) {
	t := c.table
	t.mu.Lock()
	defer t.unlock()
	return t.follow(&c.follower, func(ids, outdated slab.Word) {
		for id := range ids.All() {
			c.listRoute(l, id, outdated.Has(id))
		}
	})
}

func (c *Client) listRoute(l *routeList, id slab.ID, outdated bool) {
	t := c.table
	e, before := t.dests.At(id), len(l.attrs)
	class := t.classOf(&e.Key)
	for _, set := range t.paths(&e.Value) {
		if t.policy.imports(c, class, set) {
			l.attrs = append(l.attrs, set.Attrs)
		}
	}
	imported := len(l.attrs) > before
	if imported || outdated {
		l.bytes = t.appendBytes(l.bytes, &e.Key)
		l.add(e.Key.family)
	}
}

// Pending reports whether Pull has work.
func (c *Client) Pending() bool {
	c.table.mu.Lock()
	defer c.table.unlock()
	return c.pending()
}

// Resync makes Pull visit every imported route again.
func (c *Client) Resync() {
	c.table.mu.Lock()
	defer c.table.unlock()
	c.walk = 1
	c.signal()
}

func mustAppendCanonical(b []byte, n *wire.NLRI) []byte {
	b, err := n.AppendCanonical(b)
	if err != nil {
		panic("bgp: a VPN built a route that cannot be encoded: " + err.Error())
	}
	return b
}
