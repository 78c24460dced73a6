package metrics

import "sagw/internal/operator/api"

var (
	bgpUp       = define(gauge, "bgp_peer_up", "Whether the session is established.", "peer")
	bgpShutdown = define(gauge, "bgp_peer_shutdown", "Whether the config shuts the peer down.", "peer")
	bgpNoMVPN   = define(gauge, "bgp_peer_no_mvpn", "Whether the session is established without an MCAST-VPN family that it needs.", "peer")
	bgpInfo     = define(gauge, "bgp_peer_info", "Always 1; the label holds the peer's description.", "peer", "description")
	bgpResets   = define(counter, "bgp_peer_resets_total", "Established sessions that ended.", "peer")
	bgpMessages = define(counter, "bgp_messages_total", "BGP messages.", "peer", "direction", "type")
	bgpRoutes   = define(gauge, "bgp_peer_routes", "Routes held from the peer.", "peer")
	bgpLimit    = define(gauge, "bgp_peer_routes_limit", "The peer's max_routes.", "peer")
	bgpStale    = define(gauge, "bgp_peer_stale_routes", "Routes kept while the peer restarts.", "peer")
	bgpSent     = define(gauge, "bgp_peer_routes_sent", "Routes announced to the peer.", "peer")

	bfdUp        = define(gauge, "bfd_up", "Whether the BFD session of a BGP peer is up.", "peer")
	bfdFailures  = define(counter, "bfd_failures_total", "BFD sessions that went down, other than by AdminDown.", "peer")
	bfdDetection = define(gauge, "bfd_detection_time_seconds", "The negotiated detection time, or 0 while BFD is not up.", "peer")
	bfdPackets   = define(counter, "bfd_packets_total", "BFD packets sent, received or discarded.", "peer", "result")

	msdpUp       = define(gauge, "msdp_peer_up", "Whether the session is established.", "vpn", "peer")
	msdpShutdown = define(gauge, "msdp_peer_shutdown", "Whether the config shuts the peer down.", "vpn", "peer")
	msdpInfo     = define(gauge, "msdp_peer_info", "Always 1; the label holds the peer's description.", "vpn", "peer", "description")
	msdpResets   = define(counter, "msdp_peer_resets_total", "Established sessions that ended.", "vpn", "peer")
	msdpMessages = define(counter, "msdp_messages_total", "MSDP messages.", "vpn", "peer", "direction", "type")
	msdpSources  = define(gauge, "msdp_peer_sources", "SA entries held from the peer.", "vpn", "peer")
	msdpLimit    = define(gauge, "msdp_peer_sources_limit", "The peer's max_sources.", "vpn", "peer")
)

// peerMetrics are those that BGP and MSDP both have.
type peerMetrics struct{ up, shutdown, info, resets, messages, entries, limit *metric }

var (
	ofBGPPeer  = peerMetrics{bgpUp, bgpShutdown, bgpInfo, bgpResets, bgpMessages, bgpRoutes, bgpLimit}
	ofMSDPPeer = peerMetrics{msdpUp, msdpShutdown, msdpInfo, msdpResets, msdpMessages, msdpSources, msdpLimit}
)

func (s sink) bgpPeer(p *api.Peer) {
	peer := p.Address.String()
	s.peer(&ofBGPPeer, p, peer)
	put(s, bgpNoMVPN, one(p.NoMVPN), peer)
	put(s, bgpStale, p.StaleRoutes, peer)
	put(s, bgpSent, p.RoutesSent, peer)
	if p.BFD != nil {
		s.bfd(p.BFD, peer)
	}
}

func (s sink) peer(m *peerMetrics, p *api.Peer, labels ...string) {
	put(s, m.up, one(p.State == api.Established), labels...)
	put(s, m.shutdown, one(p.State == api.Shutdown), labels...)
	put(s, m.info, 1, append(labels, p.Description)...)
	put(s, m.resets, p.Resets, labels...)
	put(s, m.entries, p.Entries, labels...)
	put(s, m.limit, p.Limit, labels...)
	putEach(s, m.messages, p.Received, append(labels, "received")...)
	putEach(s, m.messages, p.Sent, append(labels, "sent")...)
}

func (s sink) bfd(b *api.BFD, peer string) {
	put(s, bfdUp, one(b.State == api.BFDUp), peer)
	put(s, bfdFailures, b.Failures, peer)
	put(s, bfdDetection, float64(b.DetectionTimeMS)/1000, peer)
	put(s, bfdPackets, b.Sent, peer, "sent")
	put(s, bfdPackets, b.Received, peer, "received")
	put(s, bfdPackets, b.Discarded, peer, "discarded")
}
