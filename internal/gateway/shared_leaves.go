package gateway

import (
	"slices"
	"sync"

	"sagw/internal/bgp"
	"sagw/internal/tunnel"
)

// sharedLeaves makes one Leaf A-D route of the answers that several VPNs give to one tunnel. The VPN that answered first
// announces it. Its lock is taken after a VPN's, and before the BGP table's.
type sharedLeaves struct {
	mu      sync.Mutex
	answers map[bgp.NLRI][]leafAnswer
}

type leafAnswer struct {
	from  *bgpAdapter
	attrs *bgp.Attrs
}

// set replaces a VPN's answer, or with no attributes withdraws it.
func (s *sharedLeaves) set(from *bgpAdapter, n *bgp.NLRI, attrs *bgp.Attrs) {
	s.mu.Lock()
	defer s.mu.Unlock()
	answers := s.answers[*n]
	i := slices.IndexFunc(answers, func(a leafAnswer) bool { return a.from == from })
	switch {
	case i < 0 && attrs == nil:
		return
	case i < 0:
		answers = append(answers, leafAnswer{from, attrs})
	case attrs == nil:
		answers = slices.Delete(answers, i, i+1)
	default:
		answers[i].attrs = attrs
	}

	s.announce(from, n, answers)
	if i == 0 && attrs == nil { // only now, so that the route is never missing from the table
		from.client.Set(n, nil)
	}
}

func (s *sharedLeaves) announce(cause *bgpAdapter, n *bgp.NLRI, answers []leafAnswer) {
	if len(answers) == 0 {
		delete(s.answers, *n)
		return
	}
	if s.answers == nil {
		s.answers = map[bgp.NLRI][]leafAnswer{}
	}
	s.answers[*n] = answers

	all := make([]*bgp.Attrs, len(answers))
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
