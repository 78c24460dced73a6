// Package report turns what a gateway says of itself into documents and tables, and passes the operator's commands on
// to it. It decides nothing about a source or a route.
//
// A table of "sagw show" is one file, with its document, its gathering and its columns, and one line in [Tables]. A
// document that others read too, such as explain or the metrics, is in package api.
package report

import (
	"context"
	"iter"
	"net/netip"
	"slices"

	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/rpec"
)

// A Backend is a running gateway, as the operator sees it. Its sequences hold no lock while they yield.
type Backend struct {
	gateway *gateway.Gateway
	events  *Events
	version string
}

// New returns the backend of a gateway whose watcher is events.
func New(g *gateway.Gateway, events *Events, version string) *Backend {
	return &Backend{gateway: g, events: events, version: version}
}

// HasVPN reports whether a VPN of that name is configured.
func (b *Backend) HasVPN(name string) bool { return b.gateway.VPN(name) != nil }

// Watch returns events as they happen, until ctx ends.
func (b *Backend) Watch(ctx context.Context, f api.Filter) <-chan api.Event {
	return b.events.hub.Watch(ctx, f)
}

// selected returns the VPN of that name, or all if the name is empty.
func (b *Backend) selected(name string) []*gateway.VPN {
	if name == "" {
		return b.gateway.VPNs()
	}
	v := b.gateway.VPN(name)
	if v == nil {
		return nil
	}
	return []*gateway.VPN{v}
}

// A batchMaker adds one batch of a VPN's rows. It starts with cursor 0, and returns 0 with its last batch.
type batchMaker[T any] func(v gateway.View, cursor uint32, add func(T)) uint32

// batches yields the rows of each VPN. It holds the VPN's lock while it makes a batch, and not while it yields.
func batches[T any](vpns []*gateway.VPN, next batchMaker[T]) iter.Seq[T] {
	return func(yield func(T) bool) {
		var rows []T
		add := func(row T) { rows = append(rows, row) }
		refused := func(row T) bool { return !yield(row) }
		for _, v := range vpns {
			for cursor, more := uint32(0), true; more; more = cursor != 0 {
				rows = rows[:0]
				v.Inspect(func(view gateway.View) { cursor = next(view, cursor, add) })
				if slices.ContainsFunc(rows, refused) {
					return
				}
			}
		}
	}
}

// only yields the rows that pass.
func only[T any](rows iter.Seq[T], passes func(*T) bool) iter.Seq[T] {
	return func(yield func(T) bool) {
		var row T // one for all, since passes makes it escape
		for row = range rows {
			if passes(&row) && !yield(row) {
				return
			}
		}
	}
}

func hostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

func concat[T any](first, second iter.Seq[T]) iter.Seq[T] {
	return func(yield func(T) bool) {
		for row := range first {
			if !yield(row) {
				return
			}
		}
		second(yield)
	}
}

func texts(communities []rpec.Community) []string {
	all := []string{}
	for _, c := range communities {
		all = append(all, c.String())
	}
	return all
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
