package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fair"
	"sagw/internal/settings"
	"sagw/internal/vpn"
	"sagw/internal/vpn/rp"
	"sagw/internal/vpn/site"
	"sagw/pim"
)

// A pimAdapter carries packets between a VPN and its raw sockets.
type pimAdapter struct {
	vpn     *VPN
	sockets pimSockets // replaced only by the wiring, under the VPN's lock
	// sending keeps packets in the order in which the VPN gave them, and a socket open until they have left.
	sending fair.Turn
}

// A pimSockets never changes, so packets can be sent by it once the lock is released.
type pimSockets = map[site.Socket]*pimSocket

type pimSocket struct {
	PIMConn
	socketBase
	adapter *pimAdapter
	pacer   *pacer // nil for the socket of Registers, whose copies must leave before the next is read
}

// updateAndSend is VPN.update for those who can afford to wait for a socket. Other callers leave that to VPN.work.
func (a *pimAdapter) updateAndSend(news step) {
	a.sending.Take()
	defer a.sending.Release()

	var packets []pim.Packet
	var sockets pimSockets
	a.vpn.update(func(state *vpn.VPN, now time.Time) {
		sockets = a.sockets // before the news, so that goodbyes leave by the sockets that it replaces
		news(state, now)
		state.Settle(now)
		packets = state.TakePIM(now)
	})
	for i := range packets {
		a.send(sockets, &packets[i])
	}
}

func (a *pimAdapter) send(sockets pimSockets, p *pim.Packet) {
	socket := sockets[site.SocketOf(p)]
	if socket == nil {
		return
	}
	var err error
	if socket.pacer != nil {
		err = socket.pacer.queue(p)
	} else {
		err = socket.Write(*p)
	}
	if err != nil {
		a.sendFailed(p, err)
	}
}

func (a *pimAdapter) sendFailed(p *pim.Packet, err error) {
	if errors.Is(err, net.ErrClosed) {
		return
	}
	err = fmt.Errorf("%s on %s: %w", site.PIMTypeOf(p.Message), cmp.Or(p.Interface, "the Register socket"), err)
	a.vpn.enter(func(state *vpn.VPN, now time.Time) { state.DropMessage(now, drop.PIMNotSent, p.Destination, err) })
}

func (s *pimSocket) start() { s.tasks.Go(func() { s.adapter.read(s) }) }

func (s *pimSocket) close() {
	if s.pacer != nil {
		s.pacer.close()
	}
	_ = s.Close()
	s.tasks.Wait()
}

func (a *pimAdapter) wire(wanted site.Sockets) error {
	return reconcileSockets(a.sockets, wanted, a.open, func(open pimSockets) {
		a.updateAndSend(func(state *vpn.VPN, now time.Time) {
			a.sockets = open
			state.SetPIMSockets(now, slices.Collect(maps.Keys(open)))
		})
	})
}

func (a *pimAdapter) open(key site.Socket, ifIndex int) (*pimSocket, error) {
	conn, err := a.vpn.system.Network.ListenPIM(a.vpn.instance, key)
	if err != nil {
		return nil, err
	}
	socket := &pimSocket{PIMConn: conn, socketBase: socketBase{ifIndex: ifIndex}, adapter: a}
	if key.Interface != "" {
		socket.pacer = startPacer(conn, a.sendFailed)
	}
	return socket, nil
}

// read serves one socket until it is closed.
func (a *pimAdapter) read(socket *pimSocket) {
	for closed := false; !closed; {
		closed = a.readPacket(socket)
	}
}

// readPacket sends the answers before the next Read, which overwrites the data that copies of a Register carry.
func (a *pimAdapter) readPacket(socket *pimSocket) (closed bool) {
	defer a.vpn.survivePanic("a PIM packet")

	p, ifIndex, err := socket.Read()
	isICMPError := err != nil && !p.Source.IsValid() // for something we sent
	if isICMPError || errors.Is(err, pim.ErrUnsupported) {
		return errors.Is(err, net.ErrClosed)
	}
	a.updateAndSend(a.vpn.forPacket("a PIM packet", func(state *vpn.VPN, now time.Time) { state.ReceivePIM(now, p, ifIndex, err) }))
	return false
}

// shareRegisters tells each VPN which others get the same Registers.
func shareRegisters(vpns []*VPN, configs []*settings.VPN) {
	sharings := rp.NewSharings(configs)
	for _, v := range vpns {
		v.enter(func(state *vpn.VPN, _ time.Time) {
			v.sharing = sharings[v.instance]
			state.SetSharing(v.sharing)
		})
	}
}
