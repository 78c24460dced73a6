package gateway

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"sagw/internal/host/sockets"
	"sagw/internal/igmp"
	"sagw/internal/nudge"
	"sagw/internal/vpn"
)

// largestFrame is a jumbo frame. A host fills its reports up to the MTU.
const largestFrame = 9216

// An IGMPNetwork opens the sockets for IGMP and MLD.
type IGMPNetwork interface {
	ListenIGMP(place sockets.Place, socket vpn.IGMPSocket, ifIndex int) (IGMPConn, error)
}

// An IGMPConn carries whole IP packets, as sockets.MembershipConn does.
type IGMPConn interface {
	Read([]byte) (int, error)
	Write(packet []byte, group netip.Addr) error
	Close() error
}

func (*machine) ListenIGMP(place sockets.Place, socket vpn.IGMPSocket, ifIndex int) (IGMPConn, error) {
	conn, err := sockets.ListenMembership(place, ifIndex, socket.IPv6)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// An igmpAdapter carries IGMP and MLD between a VPN and its sockets.
type igmpAdapter struct {
	vpn     *VPN
	sockets map[vpn.IGMPSocket]*igmpSocket // replaced only by the wiring, under the VPN's lock
}

// An igmpSocket has a sender of its own, so that a stalled link holds up no other.
type igmpSocket struct {
	IGMPConn
	key     vpn.IGMPSocket
	ifIndex int
	wake    chan struct{} // closed with the socket
	tasks   sync.WaitGroup
}

// wire opens the sockets that are wanted, given with the index of their interface, and closes the others.
func (a *igmpAdapter) wire(wanted map[vpn.IGMPSocket]int) error {
	old := a.sockets
	if len(old)+len(wanted) == 0 {
		return nil
	}
	open, err := a.open(wanted)
	a.vpn.update(func(state *vpn.VPN, now time.Time) {
		a.sockets = open
		state.SetIGMPSockets(now, slices.Collect(maps.Keys(open)))
	})

	for key, socket := range old {
		if open[key] != socket {
			_ = socket.Close()
			close(socket.wake)
			socket.tasks.Wait()
		}
	}
	for key, socket := range open {
		if old[key] != socket {
			socket.tasks.Go(func() { a.read(socket) })
			socket.tasks.Go(func() { a.send(socket) })
		}
	}
	return err
}

func (a *igmpAdapter) open(wanted map[vpn.IGMPSocket]int) (map[vpn.IGMPSocket]*igmpSocket, error) {
	open := map[vpn.IGMPSocket]*igmpSocket{}
	var failures []error
	for key, ifIndex := range wanted {
		existing := a.sockets[key]
		if existing != nil && existing.ifIndex == ifIndex {
			open[key] = existing
			continue
		}
		conn, err := a.vpn.system.IGMP.ListenIGMP(a.vpn.place, key, ifIndex)
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", nameOfIGMPSocket(key), err))
			continue
		}
		open[key] = &igmpSocket{IGMPConn: conn, key: key, ifIndex: ifIndex, wake: make(chan struct{}, 1)}
	}

	// In a fixed order, so that the same problem is not news at each retry.
	slices.SortFunc(failures, func(a, b error) int { return strings.Compare(a.Error(), b.Error()) })
	return open, errors.Join(failures...)
}

func nameOfIGMPSocket(key vpn.IGMPSocket) string {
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
				a.vpn.enter(func(state *vpn.VPN, now time.Time) { state.IGMPNotSent(now, err) })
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
	a.vpn.update(func(state *vpn.VPN, now time.Time) { state.ReceiveIGMP(now, p, err) })
}
