package bgp

import (
	"net/netip"
	"time"

	"sagw/internal/bgp/wire"
)

// errBFDDown is a NOTIFICATION, so the peer's routes are not kept as stale (RFC 9384).
var errBFDDown = wire.Notify(wire.CodeCease, wire.SubBFDDown, nil, "BFD is down")

// firstDialWait lets a peer with BFD go first. Its connection may have waited in the listener while BFD started, and a
// collision with ours can make it drop the routes that it has kept for us.
func (p *peer) firstDialWait() time.Duration {
	if p.config.BFD.Enabled {
		return 2 * firstRetry
	}
	return 0
}

// LocalAddress returns our end of the established session with a peer, or an invalid address.
func (s *Speaker) LocalAddress(addr netip.Addr) netip.Addr {
	current, _ := s.established(addr)
	if current == nil {
		return netip.Addr{}
	}
	local, _ := netip.ParseAddrPort(current.conn.LocalAddr().String())
	return local.Addr().Unmap()
}

// BFDFailed ends the session with a peer that BFD has lost, and withdraws its routes. It does not wait for the table.
//
// A restart of the peer makes BFD fail as well, and must go on undisturbed. Our BFD shares fate with the control plane,
// so that holds whatever the peer's C bit says (RFC 5882 section 4.3.2).
func (s *Speaker) BFDFailed(addr netip.Addr, lastAlive time.Time) {
	current, since := s.established(addr)
	if current == nil {
		return // any routes are stale already, and have their own timer
	}

	// The peer is back, and it is the BFD session of its previous run that has ended.
	isNewerThanFailure := !lastAlive.After(since)
	if isNewerThanFailure {
		return
	}

	// The reader may be waiting for the table, or working through UPDATEs. It will come to the close.
	closeIsUnread := s.config.PeerHasClosed != nil && s.config.PeerHasClosed(current.conn)
	if closeIsUnread {
		return
	}

	current.stop(errBFDDown)
}

// established returns the session with a peer, or nil, and when it came up.
func (s *Speaker) established(addr netip.Addr) (current *session, since time.Time) {
	p := s.peer(addr)
	if p == nil {
		return nil, time.Time{}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.current, p.since
}
