package report

import (
	"net/netip"

	"sagw/internal/bgp"
	"sagw/internal/operator/api"
)

// The communities of an address route, as package vpn writes them.
const (
	addressType     = 0x8f
	peerSubtype     = 0x06
	recentRPSubtype = 0x07
	peerKeepsRP     = 0x01
)

// gatewayAddress reads an address route.
func gatewayAddress(r *bgp.Route) *api.GatewayAddress {
	row := &api.GatewayAddress{Address: r.Source, Peers: []api.GatewayPeer{}, RecentRPs: []netip.Addr{}, OtherCommunities: []string{}}
	for _, c := range r.Attrs.Communities {
		b := c.Append(nil)
		isOurs := !c.Wide() && b[0] == addressType
		switch addr := netip.AddrFrom4([4]byte(b[2:6])); {
		case isOurs && b[1] == peerSubtype:
			row.Peers = append(row.Peers, api.GatewayPeer{Address: addr, KeepsRPs: b[7]&peerKeepsRP != 0})
		case isOurs && b[1] == recentRPSubtype:
			row.RecentRPs = append(row.RecentRPs, addr)
		default:
			row.OtherCommunities = append(row.OtherCommunities, c.String())
		}
	}
	return row
}
