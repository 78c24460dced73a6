package gateway

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/diagnosis"
	"sagw/internal/drop"
	"sagw/internal/host/sockets"
	"sagw/internal/settings"
	"sagw/internal/vpn"
	"sagw/msdp"
)

var errNotAPeer = errors.New("no [[vpn.msdp.peer]] has this address")

var errShutDown = &diagnosis.Fault{Cause: "the peer is shut down in the config", Fix: "remove vpn.msdp.peer.shutdown to let it in"}

// An msdpAdapter keeps a VPN's MSDP listeners, and one link for each peer.
type msdpAdapter struct {
	vpn       *VPN
	listeners map[netip.AddrPort]*msdpListener // used by the wiring only
	arrivals  diagnosis.Arrivals

	// These are never changed, and replaced only by the wiring, under the VPN's lock.
	links          map[netip.Addr]*msdpLink
	listenFailures map[netip.AddrPort]error
}

func listens(c settings.MSDPLink) bool { return msdp.Listens(c.Local.Addr(), c.Remote.Addr()) }

// wire starts the links that are wanted and stops the others. A link whose settings are unchanged stays up.
func (a *msdpAdapter) wire(c *settings.MSDP) error {
	links := map[netip.Addr]*msdpLink{}
	for addr, link := range a.links {
		if slices.Contains(c.Links, link.config) {
			links[addr] = link
		} else {
			link.stop()
		}
	}
	failures := a.wireListeners(c.Links) // before any new link, so that no peer is accepted without its password

	var added []*msdpLink
	for _, wanted := range c.Links {
		addr := wanted.Remote.Addr()
		if links[addr] == nil {
			links[addr] = newMSDPLink(a.vpn, wanted)
			added = append(added, links[addr])
		}
	}
	a.vpn.enter(func(*vpn.VPN, time.Time) { a.links, a.listenFailures = links, failures })
	a.arrivals.ForgetStrangers(func(addr netip.Addr) bool { return links[addr] != nil })
	for _, link := range added {
		link.start()
	}

	var errs []error
	for _, local := range slices.SortedFunc(maps.Keys(failures), netip.AddrPort.Compare) { // or each retry would be news
		errs = append(errs, failures[local])
	}
	return errors.Join(errs...)
}

func (a *msdpAdapter) acceptOrClose(l *msdpListener, conn net.Conn, from netip.Addr) {
	link := a.currentLinks()[from]
	if link == nil {
		a.turnAway(conn, from, a.noteStranger(from))
		return
	}
	err := link.admit(l, conn)
	if err != nil {
		link.noteRefusal(err)
		a.turnAway(conn, from, err)
		return
	}
	link.peer.Accept(conn)
}

// noteStranger says why an address has no link. One that is shut down is known, and no sign of another peer's mistake.
func (a *msdpAdapter) noteStranger(from netip.Addr) error {
	var isShutDown bool
	a.vpn.enter(func(*vpn.VPN, time.Time) {
		isShutDown = slices.ContainsFunc(a.vpn.config.MSDP.Shutdown, func(p settings.ShutdownPeer) bool { return p.Policy.Address == from })
	})
	if isShutDown {
		return errShutDown
	}
	a.arrivals.NoteStranger(time.Now(), from)
	return errNotAPeer
}

func (a *msdpAdapter) turnAway(conn net.Conn, from netip.Addr, why error) {
	a.vpn.enter(func(state *vpn.VPN, now time.Time) {
		state.DropMessage(now, drop.UnknownPeer, from, diagnosis.WithFix(why))
	})
	_ = conn.Close() // last, so that whoever sees it finds the reason
}

// admit says why a connection from the peer's address cannot be taken, if that is so.
func (l *msdpLink) admit(listener *msdpListener, conn net.Conn) error {
	ours, called := l.config.Local, listener.local
	switch {
	case ours != called:
		return &diagnosis.Fault{
			Cause: fmt.Sprintf("the peer connected to %v, but its local_address is %v", called.Addr(), ours.Addr()),
			Fix:   fmt.Sprintf("make it peer with %v, or set its vpn.msdp.peer.local_address to %v", ours.Addr(), called.Addr()),
		}
	case !listens(l.config):
		return &diagnosis.Fault{
			Cause: "the peer connected to us, but it has the higher address and must listen (RFC 3618 section 11)",
			Fix:   fmt.Sprintf("check that it peers with %v, and that no address is translated on the way", ours.Addr()),
		}
	}
	return listener.Admit(conn, l.address(), sockets.Security{Password: l.config.Password})
}

func (a *msdpAdapter) currentLinks() (links map[netip.Addr]*msdpLink) {
	a.vpn.enter(func(*vpn.VPN, time.Time) { links = a.links })
	return links
}

// wakePeers is called with the VPN's lock held.
func (a *msdpAdapter) wakePeers(state *vpn.VPN) {
	for addr, link := range a.links {
		if state.HasSAs(addr) {
			link.peer.Wake()
		}
	}
}

// restate tells a new state which sessions are up. They stay so, and their peers repeat each SA within a minute.
func (a *msdpAdapter) restate(state *vpn.VPN, now time.Time) {
	for addr, link := range a.links {
		state.SetMSDPPeerUp(now, addr, link.isUp)
	}
}
