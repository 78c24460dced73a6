// Package advert makes the BGP routes that a VPN originates for its sources, prefixes, membership and addresses, and queues
// those that other parts make.
package advert

import (
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/settings"
	"sagw/rpec"
)

// A RouteSetter announces a route, or withdraws it if attrs is nil. It must not keep n.
type RouteSetter func(n *wire.NLRI, attrs *wire.Attrs)

type route struct {
	nlri  wire.NLRI
	attrs *wire.Attrs
}

// A Queue holds changes of routes until the VPN's owner takes them, which it does after each event.
type Queue struct{ routes []route }

// Set is a RouteSetter.
func (q *Queue) Set(n *wire.NLRI, attrs *wire.Attrs) { q.routes = append(q.routes, route{*n, attrs}) }

// IsEmpty reports whether Drain has no work.
func (q *Queue) IsEmpty() bool { return len(q.routes) == 0 }

// Drain gives the changes to set, in order.
func (q *Queue) Drain(set RouteSetter) {
	if q.IsEmpty() {
		q.routes = nil // the memory is kept only from one busy call to the next
		return
	}
	for i := range q.routes {
		set(&q.routes[i].nlri, q.routes[i].attrs)
	}
	q.routes = q.routes[:0]
}

// Common returns what all of a VPN's routes but its joins and Leaf routes carry, with some more communities.
func Common(c *settings.VPN, more ...rpec.Community) wire.Local {
	return wire.Local{NextHop: c.Sources.NextHop, Communities: slices.Concat(c.Export.Communities, more)}
}
