package gateway

import (
	"net/netip"
	"time"

	"sagw/internal/bfd"
	"sagw/internal/bgp"
	"sagw/internal/host/sockets"
)

// peerReactionTime keeps news of BFD and of BGP in order at a peer that handles them in different processes.
//
// FRR 8.4 takes AdminDown for a failure, against RFC 5882 section 4.2. That costs a restarting gateway its routes,
// unless BFD goes down while FRR has no BGP session with it.
const peerReactionTime = 250 * time.Millisecond

// setBFDPeers runs before the speaker gets the same peers. At a start it holds BGP back until the peers have ended their
// BFD sessions with a killed predecessor, since that would also end the new BGP session.
func (g *Gateway) setBFDPeers(peers []bgp.PeerConfig) {
	watched := bfdPeers(peers)
	g.bfd.SetPeers(watched)

	isStarting := !g.ready.Load()
	if isStarting && len(watched) > 0 {
		g.bfd.OutwaitPredecessor()
		time.Sleep(peerReactionTime)
	}
}

// stopBFD runs after BGP has closed its connections, and says AdminDown.
func (g *Gateway) stopBFD(restart bool) {
	peers := bfdPeers(g.config.Load().BGP.Peers)
	if restart && len(peers) > 0 {
		time.Sleep(peerReactionTime)
	}
	g.bfd.Stop()
}

// BFD returns the BFD sessions of the BGP peers, for the operator to look at.
func (g *Gateway) BFD() *bfd.Monitor { return g.bfd }

func bfdPeers(peers []bgp.PeerConfig) (watched []bfd.PeerConfig) {
	for _, p := range peers {
		if !p.BFD.Enabled || p.Shutdown {
			continue
		}
		watched = append(watched, bfd.PeerConfig{
			Address:      p.Address,
			LocalAddress: p.LocalAddress,
			Hops:         p.BFD.Hops,
			TTLSecurity:  p.TTLSecurity,
			Timers:       p.BFD.Timers,
		})
	}
	return watched
}

// machineUDP is the bfd.Network of the machine that the process runs on.
type machineUDP struct{ acl *sockets.ACL }

func (machineUDP) Route(local, peer netip.Addr) (source netip.Addr, onLink bool, err error) {
	return sockets.Route(local, peer)
}

func (machineUDP) IsFarEnd(local, peer netip.Addr) bool { return sockets.IsFarEnd(local, peer) }

func (m machineUDP) ListenUDP(local netip.AddrPort) (bfd.Conn, error) {
	conn, err := m.acl.ListenUDP(local)
	if err != nil {
		return nil, err
	}
	return conn, nil
}
