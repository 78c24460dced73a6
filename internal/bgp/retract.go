package bgp

import (
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
)

// A retraction withdraws a route that only the previous run can have announced. The peers would else keep it until
// End-of-RIB (RFC 4724 section 4.2).
type retraction struct {
	family wire.Family
	bytes  string // canonical
}

// retractions are kept until End-of-RIB, for the sessions that have yet to come up.
type retractions struct {
	inOrder []retraction
	attrs   map[retraction]*wire.Attrs
	areOver bool
}

// Retract tells the peers that a route of the previous run is gone, unless this run announces it too. Its attributes say
// who may hear of it. After FinishRestart it does nothing.
func (c *Client) Retract(n *wire.NLRI, attrs *wire.Attrs) {
	route := retraction{n.Family, string(mustAppendCanonical(nil, n))}
	r := c.rib
	r.mu.Lock()
	defer r.unlock()
	all := &r.retractions
	if all.areOver || all.attrs[route] != nil {
		return
	}
	if all.attrs == nil {
		all.attrs = map[retraction]*wire.Attrs{}
	}
	all.attrs[route] = attrs
	all.inOrder = append(all.inOrder, route)
	for _, e := range r.sessions {
		e.signal()
	}
}

// listRetractions lists one batch of the withdrawals that a session has yet to be sent.
func (r *rib) listRetractions(e *exporter, l *advertList) (more bool) {
	all := r.retractions.inOrder
	for room := batch; room > 0 && e.retracted < len(all); room-- {
		route := all[e.retracted]
		e.retracted++
		if r.owesRetraction(e, route) {
			start := len(l.bytes)
			l.bytes = wire.AppendAsSent(l.bytes, route.family, route.bytes, nil, wire.Label{})
			l.add(run{family: route.family, start: start, end: len(l.bytes)})
		}
	}
	return e.retracted < len(all)
}

func (r *rib) owesRetraction(e *exporter, route retraction) bool {
	why := e.refuses(route.family, r.retractions.attrs[route])
	mayHoldIt := why == drop.None || why == drop.NotRequested // its RT Constraint routes may be on their way
	if !e.holdEndOfRIB || !mayHoldIt {
		return false
	}
	id := r.find(&wire.Route{Family: route.family, Bytes: []byte(route.bytes)}, false)
	if id == 0 {
		return true
	}
	current, _ := r.advertFor(e, id)
	return current.attrs == nil
}
