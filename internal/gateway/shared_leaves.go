package gateway

import (
	"cmp"
	"slices"
	"sync"

	"sagw/internal/bgp/wire"
	"sagw/internal/tunnel"
)

// sharedLeaves makes one Leaf A-D route of the answers that several VPNs give to one tunnel. The first VPN by name
// announces it. Its lock is taken after a VPN's, and before the BGP table's.
type sharedLeaves struct {
	mu      sync.Mutex
	answers map[wire.NLRI][]leafAnswer
}

type leafAnswer struct {
	from  *bgpAdapter
	attrs *wire.Attrs
}

// set replaces a VPN's answer, or with no attributes withdraws it.
func (s *sharedLeaves) set(from *bgpAdapter, n *wire.NLRI, attrs *wire.Attrs) {
	s.mu.Lock()
	defer s.mu.Unlock()
	answers := s.answers[*n]
	var formerFirst *bgpAdapter
	if len(answers) > 0 {
		formerFirst = answers[0].from
	}
	answers = slices.DeleteFunc(answers, func(a leafAnswer) bool { return a.from == from })
	if attrs != nil {
		i, _ := slices.BinarySearchFunc(answers, from.vpn.name, func(a leafAnswer, name string) int { return cmp.Compare(a.from.vpn.name, name) })
		answers = slices.Insert(answers, i, leafAnswer{from, attrs})
	}

	s.announce(from, n, answers)
	isHandedOver := formerFirst != nil && (len(answers) == 0 || answers[0].from != formerFirst)
	if !isHandedOver {
		return
	}
	if len(answers) > 0 { // first, so that the route is never missing from the table
		answers[0].from.client.Flush()
	}
	formerFirst.client.Set(n, nil)
	if formerFirst != from {
		formerFirst.client.Flush()
	}
}

func (s *sharedLeaves) announce(cause *bgpAdapter, n *wire.NLRI, answers []leafAnswer) {
	if len(answers) == 0 {
		delete(s.answers, *n)
		return
	}
	if s.answers == nil {
		s.answers = map[wire.NLRI][]leafAnswer{}
	}
	s.answers[*n] = answers

	all := make([]*wire.Attrs, len(answers))
	for i, answer := range answers {
		all[i] = answer.attrs
	}
	merged, isWhole := tunnel.MergeLeaves(all)
	if !isWhole {
		cause.vpn.log.Warn("too many VPNs take one VXLAN tunnel, and the last get none of its packets; use mpls_udp or pim_ssm",
			"limit", tunnel.MaxVNIsInLeaf)
	}
	first := answers[0].from
	first.client.Set(n, merged)
	if first != cause {
		first.client.Flush()
	}
}
