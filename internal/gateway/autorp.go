package gateway

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"sagw/internal/host/sockets"
	"sagw/internal/vpn"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/site"
)

// An AutoRPNetwork opens the sockets that hear Auto-RP's mapping agents.
type AutoRPNetwork interface {
	ListenAutoRP(instance sockets.Instance, iface string) (AutoRPConn, error)
}

// An AutoRPConn receives datagrams, as sockets.GroupConn does.
type AutoRPConn interface {
	Read(b []byte) (n int, from netip.Addr, err error)
	Close() error
}

func (*machine) ListenAutoRP(instance sockets.Instance, iface string) (AutoRPConn, error) {
	conn, err := sockets.ListenGroup(instance, iface, rpmap.AutoRPGroup)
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
	sockets map[site.Socket]*autoRPSocket
}

type autoRPSocket struct {
	AutoRPConn
	socketBase
	adapter *autoRPAdapter
}

func (s *autoRPSocket) start() { s.tasks.Go(func() { s.adapter.read(s) }) }

func (s *autoRPSocket) close() {
	_ = s.Close()
	s.tasks.Wait()
}

func (a *autoRPAdapter) wire(wanted site.Sockets) error {
	return reconcileSockets(a.sockets, wanted, a.open, func(open map[site.Socket]*autoRPSocket) { a.sockets = open })
}

func (a *autoRPAdapter) open(key site.Socket, ifIndex int) (*autoRPSocket, error) {
	conn, err := a.vpn.system.AutoRP.ListenAutoRP(a.vpn.instance, key.Interface)
	if err != nil {
		return nil, fmt.Errorf("cannot listen to Auto-RP on %s: %w", key.Interface, err)
	}
	return &autoRPSocket{AutoRPConn: conn, socketBase: socketBase{ifIndex: ifIndex}, adapter: a}, nil
}

// read serves one socket until it is closed.
func (a *autoRPAdapter) read(conn AutoRPConn) {
	buffer := make([]byte, largestFrame) // a larger message is cut short, and so is malformed
	for closed := false; !closed; {
		closed = a.readMessage(conn, buffer)
	}
}

func (a *autoRPAdapter) readMessage(conn AutoRPConn, buffer []byte) (closed bool) {
	n, agent, err := conn.Read(buffer)
	if err != nil {
		return errors.Is(err, net.ErrClosed)
	}
	a.vpn.update(a.vpn.forPacket("an Auto-RP packet", func(state *vpn.VPN, now time.Time) { state.ReceiveAutoRP(now, agent, buffer[:n]) }))
	return false
}
