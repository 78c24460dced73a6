package bgp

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
func (s *Speaker) Deliveries(n *wire.NLRI) (deliveries []Delivery) {
	peers, r := s.peerList(), &s.rib
	b, err := n.AppendCanonical(nil)
	r.mu.Lock()
	defer r.unlock()
	id := r.find(&wire.Route{Family: n.Family, Bytes: b}, false)
	if err != nil || id == 0 {
		return nil
	}
	for _, p := range peers {
		if e := r.exporterOf(p); e == nil {
			deliveries = append(deliveries, Delivery{p.config.Address, drop.PeerDown})
		} else if sent, why := r.advertFor(e, id); sent.attrs != nil || why != drop.None {
			deliveries = append(deliveries, Delivery{p.config.Address, why})
		}
	}
	return deliveries
}
