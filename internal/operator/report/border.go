package report

import (
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/bgp"
	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/meshgroup"
	"sagw/mvpnsa"
)

func (b *Backend) border() *api.Border {
	status, isASBR := b.gateway.Speaker().Border()
	if !isASBR {
		return nil
	}
	return &api.Border{Requests: status.Requests, Waiting: status.Waiting}
}

func passageRow(p *bgp.Passage) *api.Passage {
	if p == nil {
		return nil
	}
	row := &api.Passage{Reason: api.ReasonOf(p.Reason), Superseded: p.Superseded}
	for _, peer := range p.Peers {
		sent := mvpnsa.Path{Communities: peer.Communities}
		rp, _ := sent.RP()
		d := deliveryRow(api.BGP, meshgroup.Delivery{Peer: peer.Peer, RP: rp, Reason: peer.Reason})
		d.PeerASN = peer.ASN
		if d.Sent {
			d.Targets = texts(wire.NewTargetList(peer.Communities).All())
		}
		row.Deliveries = append(row.Deliveries, d)
	}
	return row
}

// flowOf returns the flow that a route names. For a Leaf route it is that of the route which it answers.
func flowOf(n *wire.NLRI) mcast.SG {
	route := wire.Subject(&n.NLRI)
	return mcast.SG{Source: route.Source, Group: route.Group}
}

// borderSummary is the summary at an ASBR where no VPN knows of the source.
func borderSummary(routes []api.Route) string {
	var peers []netip.Addr
	for _, r := range routes {
		peers = append(peers, r.Passage.SentTo()...)
	}
	slices.SortFunc(peers, netip.Addr.Compare)
	peers = slices.Compact(peers)
	if len(peers) == 0 {
		return "is in BGP, and this ASBR passes its routes to none of its peers"
	}
	return fmt.Sprintf("is in BGP, and this ASBR passes its routes to %d of its peers", len(peers))
}
