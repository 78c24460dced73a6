package api

import "net/netip"

// A Border counts the joins and Leaf A-D routes that an ASBR is asked to pass on.
type Border struct {
	Requests int `json:"joins_and_leaves"`
	Waiting  int `json:"waiting"` // of those, the ones whose I-PMSI or S-PMSI route is missing
}

// A Passage says what an ASBR does with a route that it has received.
type Passage struct {
	Reason     Reason     `json:"reason,omitzero"`      // why it goes to no peer at all
	Superseded bool       `json:"superseded,omitempty"` // another path of the same route goes in its place
	Deliveries []Delivery `json:"deliveries,omitempty"`
}

// SentTo returns the peers that get the route.
func (p *Passage) SentTo() (peers []netip.Addr) {
	for _, d := range p.Deliveries {
		if d.Sent {
			peers = append(peers, d.Peer)
		}
	}
	return peers
}

// Obstacle returns why the route goes to no peer, if it goes to none. A reason that has a fix comes first.
func (p *Passage) Obstacle() Reason {
	if len(p.SentTo()) > 0 {
		return Reason{}
	}
	why := p.Reason
	for _, d := range p.Deliveries {
		if why.Fix == "" {
			why = d.Reason
		}
	}
	return why
}
