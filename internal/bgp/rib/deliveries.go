package rib

import (
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
)

// A Delivery says that a peer is sent a route, or why it is not.
type Delivery struct {
	Peer   netip.Addr
	Reason drop.Reason
}

// Deliveries says where a route goes. Peers outside the route's scope are left out.
func (t *Table) Deliveries(n *wire.NLRI) (deliveries []Delivery) {
	b, err := n.AppendCanonical(nil)
	t.mu.Lock()
	defer t.unlock()
	id := t.find(&wire.Route{Family: n.Family, Bytes: b}, false)
	if err != nil || id == 0 {
		return nil
	}
	for _, p := range t.peers {
		s := p.session()
		if s == nil {
			deliveries = append(deliveries, Delivery{p.Address, drop.PeerDown})
			continue
		}
		sent, why := t.advertFor(s, id)
		if sent.Attrs != nil || why != drop.None {
			deliveries = append(deliveries, Delivery{p.Address, why})
		}
	}
	return deliveries
}
