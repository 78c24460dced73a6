package report

import (
	"net/netip"
	"strings"

	"sagw/internal/bgp"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
	"sagw/internal/vpn/advert"
)

func gatewayAddress(r *bgp.Route) *api.GatewayAddress {
	route := advert.ReadAddressRoute(r.Attrs.Communities)
	row := &api.GatewayAddress{Address: r.Source, Peers: []api.GatewayPeer{}, OtherCommunities: []string{}}
	row.RecentRPs = append([]netip.Addr{}, route.RecentRPs...)
	for _, peer := range route.Peers {
		row.Peers = append(row.Peers, api.GatewayPeer(peer))
	}
	for _, c := range route.Others {
		row.OtherCommunities = append(row.OtherCommunities, c.String())
	}
	return row
}

// An address route is an S-PMSI route only on the wire, so the table gives it a type of its own.
const (
	addressRouteType = "gateway_address"
	addressRouteNote = addressRouteType + ": a gateway's address at its site, by which other gateways recognise its reflected SAs. " +
		"Routers show it as an S-PMSI route without a tunnel."
)

func addressAttributes(a *api.GatewayAddress) string {
	parts := []string{strings.Join(a.OtherCommunities, " ")}
	for _, peer := range a.Peers {
		parts = append(parts, "peer:"+text.Address(peer.Address))
	}
	for _, rp := range a.RecentRPs {
		parts = append(parts, "recent-rp:"+text.Address(rp))
	}
	return text.Words(parts...)
}
