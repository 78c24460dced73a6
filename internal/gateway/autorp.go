package gateway

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"sagw/internal/host/sockets"
	"sagw/internal/vpn"
	"sagw/internal/vpn/rp/rpmap"
)

// An AutoRPNetwork opens the sockets that hear Auto-RP's mapping agents.
type AutoRPNetwork interface {
	ListenAutoRP(place sockets.Place, iface string) (AutoRPConn, error)
}

// An AutoRPConn receives datagrams, as sockets.GroupConn does.
type AutoRPConn interface {
	Read(b []byte) (n int, from netip.Addr, err error)
	Close() error
}

func (*machine) ListenAutoRP(place sockets.Place, iface string) (AutoRPConn, error) {
	conn, err := sockets.ListenGroup(place, iface, rpmap.AutoRPGroup)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("port %d needs the capability CAP_NET_BIND_SERVICE: %w", rpmap.AutoRPGroup.Port(), err)
	}
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// An autoRPAdapter gives a VPN the mapping messages of each of its links. Only the wiring uses it.
type autoRPAdapter struct {
	vpn     *VPN
	sockets map[string]*autoRPSocket
}

type autoRPSocket struct {
	AutoRPConn
	ifIndex int
	reading sync.WaitGroup
}

// wire listens on the interfaces that are wanted, given with their indexes, and on no others.
func (a *autoRPAdapter) wire(wanted map[string]int) (problem error) {
	for iface, socket := range a.sockets {
		if wanted[iface] != socket.ifIndex {
			_ = socket.Close()
			socket.reading.Wait()
			delete(a.sockets, iface)
		}
	}

	for _, iface := range slices.Sorted(maps.Keys(wanted)) {
		if a.sockets[iface] != nil {
			continue
		}
		conn, err := a.vpn.system.AutoRP.ListenAutoRP(a.vpn.place, iface)
		if err != nil {
			problem = errors.Join(problem, fmt.Errorf("cannot listen to Auto-RP on %s: %w", iface, err))
			continue
		}
		socket := &autoRPSocket{AutoRPConn: conn, ifIndex: wanted[iface]}
		socket.reading.Go(func() { a.read(conn) })
		a.sockets[iface] = socket
	}
	return problem
}

// read serves one socket until it is closed.
func (a *autoRPAdapter) read(conn AutoRPConn) {
	buffer := make([]byte, largestFrame) // a larger message is cut short, and so is malformed
	for closed := false; !closed; {
		closed = a.readMessage(conn, buffer)
	}
}

func (a *autoRPAdapter) readMessage(conn AutoRPConn, buffer []byte) (closed bool) {
	defer a.vpn.survivePanic("an Auto-RP packet")

	n, agent, err := conn.Read(buffer)
	if err != nil {
		return errors.Is(err, net.ErrClosed)
	}
	a.vpn.update(func(state *vpn.VPN, now time.Time) { state.ReceiveAutoRP(now, agent, buffer[:n]) })
	return false
}
