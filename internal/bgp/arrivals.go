package bgp

import (
	"net"
	"net/netip"
	"time"

	"sagw/internal/diagnosis"
	"sagw/internal/drop"
)

// Accept takes over an incoming connection, and closes it if it is not from a peer.
func (s *Speaker) Accept(conn net.Conn, from netip.Addr) {
	if p := s.peer(from); p != nil {
		p.sessions.Accept(conn)
		return
	}
	s.CountDrops(drop.UnknownPeer, 1)
	s.arrivals.NoteStranger(time.Now(), from)
	s.log.Warn("closed a BGP connection", "reason", drop.UnknownPeer.String(), "from", from, "error", "no [[bgp.peer]] has this address")
	_ = conn.Close() // last, so that whoever sees it finds the reason
}

// NoteRefusal records why the speaker's owner closed a connection from a peer, and did not pass it to Accept.
func (s *Speaker) NoteRefusal(from netip.Addr, why error) {
	s.log.Warn("closed an unprotected BGP connection", "peer", from, "error", diagnosis.Describe(why))
	if p := s.peer(from); p != nil {
		p.sessions.NoteRefusal(why)
	}
}

// NoteDrop records that the kernel dropped segments for the listener at an address.
func (s *Speaker) NoteDrop(listener netip.AddrPort, why diagnosis.MD5Drop) {
	isNews := s.arrivals.NoteDrop(time.Now(), listener.Addr(), why)
	if isNews {
		s.log.Warn("a BGP peer cannot connect", "listener", listener, "error", diagnosis.Describe(why.Fault(diagnosis.BGP)))
	}
}

// Strangers returns the latest addresses that connected and are no peers.
func (s *Speaker) Strangers() []diagnosis.Stranger { return s.arrivals.Strangers() }
