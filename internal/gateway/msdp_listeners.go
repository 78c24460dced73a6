package gateway

import (
	"fmt"
	"net"
	"net/netip"
	"sync"

	"sagw/internal/diagnosis"
	"sagw/internal/settings"
)

// An msdpListener takes the connections to one of a VPN's local addresses.
type msdpListener struct {
	Listener
	local   netip.AddrPort // as the config has it
	serving sync.WaitGroup
}

// passwordsByListener has an entry for each local address to which some peer is to connect.
func passwordsByListener(links []settings.MSDPLink) map[netip.AddrPort]map[netip.Addr]string {
	passwords := map[netip.AddrPort]map[netip.Addr]string{}
	for _, link := range links {
		if listens(link) {
			passwords[link.Local] = map[netip.Addr]string{}
		}
	}
	for _, link := range links {
		if ofListener := passwords[link.Local]; ofListener != nil {
			ofListener[link.Remote.Addr()] = link.Password
		}
	}
	return passwords
}

// wireListeners opens the listeners that the links need and closes the others. One that fails holds up no other.
func (a *msdpAdapter) wireListeners(links []settings.MSDPLink) (failures map[netip.AddrPort]error) {
	wanted := passwordsByListener(links)
	for local, l := range a.listeners {
		if wanted[local] == nil {
			l.Close()
			l.serving.Wait()
			delete(a.listeners, local)
		}
	}

	failures = map[netip.AddrPort]error{}
	for local, passwords := range wanted {
		err := a.wireListener(local, passwords)
		if err != nil {
			failures[local] = fmt.Errorf("MSDP: %w", diagnosis.WithFix(diagnosis.ListenFailed(local, err)))
		}
	}
	return failures
}

func (a *msdpAdapter) wireListener(local netip.AddrPort, passwords map[netip.Addr]string) error {
	if l := a.listeners[local]; l != nil {
		return l.SetPasswords(passwords)
	}

	socket, err := a.vpn.system.Network.Listen(a.vpn.instance, local, passwords)
	if err != nil {
		return err
	}
	l := &msdpListener{Listener: socket, local: local}
	a.listeners[local] = l
	l.serving.Go(func() {
		l.Serve(func(conn net.Conn, from netip.Addr) { a.acceptOrClose(l, conn, from) })
	})
	l.WatchDrops(func(why diagnosis.MD5Drop) { a.noteDrop(local, why) })
	return nil
}
