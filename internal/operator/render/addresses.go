package render

import (
	"strings"

	"sagw/internal/operator/api"
)

// An address route is an S-PMSI route only on the wire, so the table gives it a type of its own.
const (
	addressRouteType = "gateway_address"
	addressRouteNote = addressRouteType + ": a gateway's address at its site, by which other gateways recognise its reflected SAs. " +
		"Routers show it as an S-PMSI route without a tunnel."
)

func addressAttributes(a *api.GatewayAddress) string {
	parts := []string{strings.Join(a.OtherCommunities, " ")}
	for _, peer := range a.Peers {
		parts = append(parts, "peer:"+address(peer.Address))
	}
	for _, rp := range a.RecentRPs {
		parts = append(parts, "recent-rp:"+address(rp))
	}
	return words(parts...)
}
