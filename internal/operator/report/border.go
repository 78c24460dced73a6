package report

import (
	"sagw/internal/bgp/border"
	"sagw/internal/bgp/wire"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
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

func passageRow(p *border.Passage) *api.Passage {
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

// passage says in a few words where an ASBR passes a route.
func passage(p *api.Passage) string {
	if p == nil {
		return ""
	}
	obstacle := p.Obstacle().Name
	return text.Words(text.When(len(p.SentTo()) > 0, "(passed to "+text.Addresses(p.SentTo())+")"),
		text.When(obstacle != "", "(not passed on: "+obstacle+")"))
}

func whyNotPassed(r *api.Route) string {
	if r.Passage == nil {
		return ""
	}
	return whyAndFix(r.Passage.Obstacle())
}
