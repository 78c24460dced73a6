package report

import (
	"net/netip"

	"sagw/internal/bgp"
	"sagw/internal/operator/api"
	"sagw/internal/vpn"
)

func gatewayAddress(r *bgp.Route) *api.GatewayAddress {
	route := vpn.ReadAddressRoute(r.Attrs.Communities)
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
