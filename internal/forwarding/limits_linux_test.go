package forwarding

import (
	"net/netip"
	"strings"
	"testing"

	"sagw/internal/tunnel"
)

// unloadedJunction only notes what is wanted.
func unloadedJunction() *junction {
	config := tunnel.Config{Local: netip.MustParseAddr("192.0.2.1")}
	return &junction{device: &device{setting: setting{config: config}}, inbound: newFilterTable(nil, 1), outbound: newFilterTable(nil, 1), inlets: newInlets()}
}

func manyEndpoints(count int, group netip.Addr) (endpoints []tunnel.Endpoint) {
	address := netip.MustParseAddr("10.0.0.0")
	for range count {
		address = address.Next()
		endpoints = append(endpoints, tunnel.Endpoint{Address: address, Group: group})
	}
	return endpoints
}

func TestMembersAreBounded(t *testing.T) {
	mpls := &mplsCarrier{junction: unloadedJunction(), copies: map[uint32][]tunnel.Endpoint{}}
	ssm := &ssmCarrier{junction: unloadedJunction(), joined: newMemberships()}
	cases := []struct {
		carrier carrier
		served  func() int
		members []tunnel.Endpoint
		problem string
	}{
		{mpls, func() int { return len(mpls.outbound.wanted) }, manyEndpoints(maxCopies+1, netip.Addr{}), "1025 PEs want a copy of a packet, and only 1024 get one"},
		{ssm, func() int { return len(ssm.joined.trees()) }, manyEndpoints(maxTrees+1, netip.MustParseAddr("232.0.0.1")), "the VPN has its limit of 1024 trees"},
	}
	for _, c := range cases {
		err := c.carrier.setMembers(tunnel.Members{IPv4: c.members})
		if err == nil || !strings.Contains(err.Error(), c.problem) || c.served() != len(c.members)-1 {
			t.Errorf("%d are served, with the error %v, want %q", c.served(), err, c.problem)
		}

		// The one that was left out gets the room that the others leave.
		for _, members := range [][]tunnel.Endpoint{c.members[1:], c.members[:1], nil} {
			err = c.carrier.setMembers(tunnel.Members{IPv4: members})
			if err != nil || c.served() != len(members) {
				t.Errorf("%d members: %d are served, with the error %v", len(members), c.served(), err)
			}
		}
	}
}
