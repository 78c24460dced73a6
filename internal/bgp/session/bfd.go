package session

import (
	"net"
	"net/netip"
	"time"

	"sagw/internal/bgp/wire"
)

// errBFDDown is a NOTIFICATION, so the peer's routes are not kept as stale (RFC 9384).
var errBFDDown = &wire.Notification{
	Code: wire.CodeCease, Subcode: wire.SubBFDDown, Detail: "BFD is down",
	Fix: "check the path to the peer; if it is sound, raise bgp.peer.bfd_interval",
}

// firstDialWait lets a peer with BFD go first. Its connection may have waited in the listener while BFD started, and a
// collision with ours can make it drop the routes that it has kept for us.
func (p *Peer) firstDialWait() time.Duration {
	if p.config.HasBFD {
		return 2 * firstRetry
	}
	return 0
}

// LocalAddress returns our end of the established session, or an invalid address.
func (p *Peer) LocalAddress() netip.Addr {
	current, _ := p.Current()
	if current == nil {
		return netip.Addr{}
	}
	local, _ := netip.ParseAddrPort(current.conn.LocalAddr().String())
	return local.Addr().Unmap()
}

// BFDFailed ends the session with a peer that BFD has lost, and withdraws its routes. It does not wait for them.
//
// A restart of the peer makes BFD fail as well, and must go on undisturbed. Our BFD shares fate with the control plane,
// so that holds whatever the peer's C bit says (RFC 5882 section 4.3.2).
func (p *Peer) BFDFailed(lastAlive time.Time, peerHasClosed func(net.Conn) bool) {
	current, since := p.Current()
	if current == nil {
		return // any routes are stale already, and have their own timer
	}

	// The peer is back, and it is the BFD session of its previous run that has ended.
	isNewerThanFailure := !lastAlive.After(since)
	if isNewerThanFailure {
		return
	}

	// The reader may be waiting for the table, or working through UPDATEs. It will come to the close.
	closeIsUnread := peerHasClosed != nil && peerHasClosed(current.conn)
	if closeIsUnread {
		return
	}

	current.stop(errBFDDown)
}
