package api

import "net/netip"

// A GatewayAddress is what an address route says: a gateway sends SAs or Null-Registers from this address.
type GatewayAddress struct {
	Address          netip.Addr    `json:"address"`
	Peers            []GatewayPeer `json:"peers"`
	RecentRPs        []netip.Addr  `json:"recent_rps"`        // of the sources that the gateway has lately announced
	OtherCommunities []string      `json:"other_communities"` // those of the route that are neither of the above
}

// A GatewayPeer is a customer router that a gateway speaks to.
type GatewayPeer struct {
	Address  netip.Addr `json:"address"`
	KeepsRPs bool       `json:"keeps_rps"` // it is an MSDP peer without rewrite_rp
}
