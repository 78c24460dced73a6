package gateway

import (
	"slices"

	"sagw/internal/bgp"
	"sagw/internal/bgp/session"
	"sagw/internal/bgp/wire"
	"sagw/internal/diagnosis"
)

var (
	errNoListener = &diagnosis.Fault{
		Cause: "we are passive, but have no BGP listener in the peer's address family; if one could not be opened, the log says why",
		Fix:   "free the port or change bgp.listen, and restart; or remove bgp.peer.passive",
	}
	errMVPNNotOffered = &diagnosis.Fault{
		Cause: "we offer MCAST-VPN to no peer, so no source or join passes",
		Fix:   "add ipv4_mvpn or ipv6_mvpn to bgp.peer.families, or remove that key",
	}
)

// BGPPeers returns the state of every BGP peer, with the problems that the speaker cannot see by itself.
func (g *Gateway) BGPPeers() []bgp.PeerStatus {
	peers := g.speaker.Peers()
	if !g.ready.Load() {
		return peers // the HTTP port answers while the listeners are still being opened
	}

	withholdsMVPN := g.withholdsMVPN()
	for i := range peers {
		status := &peers[i]
		peer, _ := g.speaker.PeerConfig(status.Address)
		waitsInVain := peer.Passive && !peer.Shutdown && !g.listensFor(peer)
		switch {
		case waitsInVain:
			status.Problem = diagnosis.Describe(errNoListener)
		case withholdsMVPN && status.State == session.Established:
			status.Problem, status.NoMVPN = diagnosis.Describe(errMVPNNotOffered), true
		}
	}
	return peers
}

func (g *Gateway) listensFor(peer bgp.PeerConfig) bool {
	return slices.ContainsFunc(g.bgpListeners, func(l Listener) bool { return l.Addr().Addr().Is4() == peer.Address.Is4() })
}

// withholdsMVPN reports whether the VPNs have no peer to use. One peer without the family may be meant for unicast routes.
func (g *Gateway) withholdsMVPN() bool {
	c := g.config.Load()
	isOffered := slices.ContainsFunc(c.BGP.Peers, func(p bgp.PeerConfig) bool { return p.Families&wire.MVPNFamilies != 0 })
	return len(c.VPNs) > 0 && !isOffered
}
