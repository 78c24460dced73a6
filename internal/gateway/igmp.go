package gateway

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/host/sockets"
	"sagw/internal/igmp"
	"sagw/internal/nudge"
	"sagw/internal/vpn"
	"sagw/internal/vpn/site"
)

// largestFrame is a jumbo frame. A host fills its reports up to the MTU.
const largestFrame = 9216

// An IGMPNetwork opens the sockets for IGMP and MLD.
type IGMPNetwork interface {
	ListenIGMP(instance sockets.Instance, socket site.Socket, ifIndex int) (IGMPConn, error)
}

// An IGMPConn carries whole IP packets, as sockets.MembershipConn does.
type IGMPConn interface {
	Read([]byte) (int, error)
	Write(packet []byte, group netip.Addr) error
	Close() error
}

func (*machine) ListenIGMP(instance sockets.Instance, socket site.Socket, ifIndex int) (IGMPConn, error) {
	conn, err := sockets.ListenMembership(instance, ifIndex, socket.IPv6)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// An igmpAdapter carries IGMP and MLD between a VPN and its sockets.
type igmpAdapter struct {
	vpn     *VPN
	sockets map[site.Socket]*igmpSocket // replaced only by the wiring, under the VPN's lock
}

// An igmpSocket has a sender of its own, so that a stalled link holds up no other.
type igmpSocket struct {
	IGMPConn
	socketBase
	adapter *igmpAdapter
	key     site.Socket
	wake    chan struct{} // closed with the socket
}

func (s *igmpSocket) start() {
	s.tasks.Go(func() { s.adapter.read(s) })
	s.tasks.Go(func() { s.adapter.send(s) })
}

func (s *igmpSocket) close() {
	_ = s.Close()
	close(s.wake)
	s.tasks.Wait()
}

func (a *igmpAdapter) wire(wanted site.Sockets) error {
	if len(a.sockets)+len(wanted) == 0 {
		return nil
	}
	return reconcileSockets(a.sockets, wanted, a.open, func(open map[site.Socket]*igmpSocket) {
		a.vpn.update(func(state *vpn.VPN, now time.Time) {
			a.sockets = open
			state.SetIGMPSockets(now, slices.Collect(maps.Keys(open)))
		})
	})
}

func (a *igmpAdapter) open(key site.Socket, ifIndex int) (*igmpSocket, error) {
	conn, err := a.vpn.system.IGMP.ListenIGMP(a.vpn.instance, key, ifIndex)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", nameOfIGMPSocket(key), err)
	}
	return &igmpSocket{IGMPConn: conn, socketBase: socketBase{ifIndex: ifIndex}, adapter: a, key: key, wake: make(chan struct{}, 1)}, nil
}

func nameOfIGMPSocket(key site.Socket) string {
	if key.IPv6 {
		return "MLD on " + key.Interface
	}
	return "IGMP on " + key.Interface
}

// wakeSenders is called with the VPN's lock held.
func (a *igmpAdapter) wakeSenders(state *vpn.VPN) {
	for key := range state.SocketsWithIGMP() {
		nudge.Send(a.sockets[key].wake)
	}
}

func (a *igmpAdapter) send(socket *igmpSocket) {
	for range socket.wake {
		var packets []igmp.Packet
		a.vpn.enter(func(state *vpn.VPN, _ time.Time) { packets = state.TakeIGMP(socket.key) })

		for _, p := range packets {
			err := socket.Write(igmp.Marshal(p), p.Destination())
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil {
				err = fmt.Errorf("%s: %w", nameOfIGMPSocket(socket.key), err)
				a.vpn.enter(func(state *vpn.VPN, now time.Time) { state.DropMessage(now, drop.IGMPNotSent, netip.Addr{}, err) })
			}
		}
	}
}

// read serves one socket until it is closed.
func (a *igmpAdapter) read(socket *igmpSocket) {
	buffer := make([]byte, largestFrame)
	for {
		n, err := socket.Read(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			a.receive(socket.key.Interface, buffer[:n])
		}
	}
}

func (a *igmpAdapter) receive(iface string, packet []byte) {
	defer a.vpn.survivePanic("an IGMP or MLD packet")

	p, err := igmp.Parse(packet)
	if errors.Is(err, igmp.ErrIgnored) {
		return
	}
	p.Interface = iface
	a.vpn.update(a.vpn.forPacket("an IGMP or MLD packet", func(state *vpn.VPN, now time.Time) { state.ReceiveIGMP(now, p, err) }))
}
