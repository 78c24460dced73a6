package gateway

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"

	"sagw/internal/bgp"
	"sagw/internal/diagnosis"
	"sagw/internal/host/sockets"
	"sagw/internal/settings"
)

func (g *Gateway) newSpeaker(c *settings.BGP) *bgp.Speaker {
	return bgp.New(bgp.Config{
		ASN:              c.ASN,
		Confederation:    c.Confederation,
		RouterID:         c.RouterID,
		ClusterID:        c.ClusterID,
		NextHop:          c.NextHop,
		RestartTime:      c.RestartTime,
		StaleTime:        c.StaleTime,
		ParallelSessions: c.ParallelSessions,
		ASBR:             c.ASBR,
		Dial:             g.dialBGP,
		PeerChanged:      g.bgpPeerChanged,
		PeerHasClosed:    sockets.PeerHasClosed,
	}, g.options.Log)
}

func (g *Gateway) bgpPeerChanged(peer netip.Addr, cause error) {
	if cause == nil {
		g.bfd.Review() // the connection shows which of our addresses the peer knows
	}
	g.options.Watcher.BGPPeerChanged(peer, cause)
}

// Listen opens the BGP listeners. Each failure is given to judge, and those that it returns are returned.
func (g *Gateway) Listen(judge func(error) error) error {
	c := &g.config.Load().BGP
	g.ingress.configure(g.config.Load().VPNs, c.Peers)
	var failures []error
	for _, addr := range c.Listen.Address {
		listener, err := g.bgpNetwork().Listen(sockets.Instance{}, addr, bgpPasswords(c.Peers))
		if err != nil {
			failures = append(failures, judge(err))
			continue
		}
		g.bgpListeners = append(g.bgpListeners, listener)
	}
	return errors.Join(failures...)
}

// BGPAddr returns the first address on which BGP listens.
func (g *Gateway) BGPAddr() netip.AddrPort { return g.bgpListeners[0].Addr() }

func (g *Gateway) serveBGP(l Listener) {
	l.WatchDrops(func(why diagnosis.MD5Drop) { g.speaker.NoteDrop(l.Addr(), why) })
	l.Serve(func(conn net.Conn, from netip.Addr) {
		peer, _ := g.speaker.PeerConfig(from) // the speaker turns a stranger away
		err := l.Admit(conn, from, bgpSecurity(peer))
		if err != nil {
			g.speaker.NoteRefusal(from, err)
			_ = conn.Close()
			return
		}
		g.speaker.Accept(conn, from)
	})
}

func (g *Gateway) dialBGP(ctx context.Context, p bgp.PeerConfig) (net.Conn, error) {
	remote := netip.AddrPortFrom(p.Address, p.Port)
	return g.bgpNetwork().Dial(ctx, sockets.Instance{}, p.LocalAddress, remote, bgpSecurity(p))
}

func (g *Gateway) setBGPPeers(next *settings.Gateway) {
	peers := next.BGP.Peers
	g.ingress.configure(next.VPNs, slices.Concat(g.config.Load().BGP.Peers, peers)) // one that goes must be heard to close
	for _, l := range g.bgpListeners {
		err := l.SetPasswords(bgpPasswords(peers))
		if err != nil {
			g.options.Log.Error("cannot set a BGP password", "error", err)
		}
	}
	g.setBFDPeers(peers)
	g.speaker.SetPeers(peers)
	g.ingress.configure(next.VPNs, peers)
}

func bgpPasswords(peers []bgp.PeerConfig) map[netip.Addr]string {
	passwords := map[netip.Addr]string{}
	for _, p := range peers {
		passwords[p.Address] = p.Password
	}
	return passwords
}

func bgpSecurity(p bgp.PeerConfig) sockets.Security {
	return sockets.Security{Password: p.Password, Hops: p.TTLSecurity}
}

func (g *Gateway) bgpNetwork() TCPNetwork {
	return cmp.Or[TCPNetwork](g.options.System.BGP, g.options.System.Network)
}

// machineBGP is BGP's TCPNetwork on the machine that the process runs on. BGP has no other routing instance than the process's own.
type machineBGP struct{ acl *sockets.ACL }

func (m machineBGP) Dial(ctx context.Context, _ sockets.Instance, local netip.Addr, remote netip.AddrPort, security sockets.Security) (net.Conn, error) {
	return m.acl.Dial(ctx, local, remote, security)
}

func (m machineBGP) Listen(_ sockets.Instance, addr netip.AddrPort, passwords map[netip.Addr]string) (Listener, error) {
	listener, err := m.acl.Listen(addr, passwords)
	if err != nil {
		return nil, err
	}
	return listener, nil
}
