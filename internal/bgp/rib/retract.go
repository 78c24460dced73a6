package rib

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
}

// Retract tells the peers that a route of the previous run is gone, unless this run announces it too. Its attributes say
// who may hear of it. After EndRestart it does nothing.
func (c *Client) Retract(n *wire.NLRI, attrs *wire.Attrs) {
	route := retraction{n.Family, string(mustAppendCanonical(nil, n))}
	t := c.table
	t.mu.Lock()
	defer t.unlock()
	all := &t.retractions
	if t.restartIsOver || all.attrs[route] != nil {
		return
	}
	if all.attrs == nil {
		all.attrs = map[retraction]*wire.Attrs{}
	}
	all.attrs[route] = attrs
	all.inOrder = append(all.inOrder, route)
	for _, s := range t.sessions {
		s.signal()
	}
}

// listRetractions lists one batch of the withdrawals that a session has yet to be sent.
func (t *Table) listRetractions(s *Session, l *advertList) (more bool) {
	all := t.retractions.inOrder
	for room := batch; room > 0 && s.retracted < len(all); room-- {
		route := all[s.retracted]
		s.retracted++
		if t.owesRetraction(s, route) {
			start := len(l.bytes)
			l.bytes = wire.AppendAsSent(l.bytes, route.family, route.bytes, nil, wire.Label{})
			l.add(run{family: route.family, start: start, end: len(l.bytes)})
		}
	}
	return s.retracted < len(all)
}

func (t *Table) owesRetraction(s *Session, route retraction) bool {
	why := s.refuses(route.family, t.retractions.attrs[route])
	mayHoldIt := why == drop.None || why == drop.NotRequested // its RT Constraint routes may be on their way
	if !s.holdEndOfRIB || !mayHoldIt {
		return false
	}
	id := t.find(&wire.Route{Family: route.family, Bytes: []byte(route.bytes)}, false)
	if id == 0 {
		return true
	}
	current, _ := t.advertFor(s, id)
	return current.Attrs == nil
}
