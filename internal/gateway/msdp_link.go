package gateway

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"sagw/internal/diagnosis"
	"sagw/internal/host/sockets"
	"sagw/internal/settings"
	"sagw/internal/vpn"
	"sagw/internal/vpn/advert"
	"sagw/internal/vpn/sadata"
	"sagw/meshgroup"
	"sagw/msdp"
)

// fewEntries is how many entries a session's reader turns into routes itself.
const fewEntries = 500

var errUnwired = errors.New("closed here, for a stop, a reload or the loss of the VPN's namespace or VRF")

// An msdpLink is the msdp.DataHandler that joins one peer to its VPN.
type msdpLink struct {
	vpn    *VPN
	config settings.MSDPLink
	log    *slog.Logger
	peer   *msdp.Peer
	stop   func()

	history msdpHistory
	isUp    bool // under the VPN's lock

	dialError string // of the last attempt; used by the dialer only
	hasSpoken bool   // the peer has sent something in this session; used by its reader, and by Up and Down around that
	unflushed int    // entries; used by the session's reader only
}

func newMSDPLink(v *VPN, c settings.MSDPLink) *msdpLink {
	link := &msdpLink{vpn: v, config: c, log: v.log.With("peer", c.Remote.Addr())}
	link.history.since = time.Now()
	peer := msdp.Config{KeepAlive: c.KeepAlive, HoldTime: c.HoldTime, ConnectRetry: c.ConnectRetry}
	if !listens(c) {
		peer.Dial = link.dial
	}
	link.peer = msdp.NewPeer(peer, link)
	return link
}

func (l *msdpLink) dial(ctx context.Context) (net.Conn, error) {
	c := &l.config
	conn, err := l.vpn.system.Network.Dial(ctx, l.vpn.instance, c.Local.Addr(), c.Remote, sockets.Security{Password: c.Password})
	if err == nil {
		l.dialError = ""
		return conn, nil
	}

	fault := l.link().DialFailed(err)
	isNews := fault.Error() != l.dialError && !errors.Is(err, context.Canceled)
	if isNews {
		l.log.Warn("MSDP connection failed", "error", diagnosis.Describe(fault))
	}
	l.dialError = fault.Error()
	return nil, fault
}

func (l *msdpLink) start() {
	ctx, cancel := context.WithCancelCause(context.Background())
	var running sync.WaitGroup
	running.Go(func() { l.peer.Run(ctx) })
	l.stop = func() {
		cancel(errUnwired)
		running.Wait()
	}
}

func (l *msdpLink) address() netip.Addr { return l.config.Remote.Addr() }

func (l *msdpLink) Up() {
	l.hasSpoken = false
	l.log.Info("MSDP peer is up")
	l.changed(nil)
}

func (l *msdpLink) Down(cause error) {
	fault := l.noteEnd(cause)
	l.log.Warn("MSDP peer is down", "error", diagnosis.Describe(fault))
	l.changed(fault)
}

func (l *msdpLink) changed(cause error) {
	l.vpn.watcher.MSDPPeerChanged(l.vpn.name, l.address(), cause)
	l.vpn.update(func(state *vpn.VPN, now time.Time) {
		l.isUp = cause == nil
		state.SetMSDPPeerUp(now, l.address(), l.isUp)
	})
}

// Receive leaves the consequences to Flush, so that many small messages still make full UPDATEs.
func (l *msdpLink) Receive(sa *msdp.SourceActive) {
	l.vpn.enter(func(state *vpn.VPN, now time.Time) { state.ReceiveSA(now, l.address(), sa) })
	l.unflushed += len(sa.Entries)
}

// ReceiveData takes the SA and its packet under one lock, so that no peer is sent the one before the other is queued.
func (l *msdpLink) ReceiveData(sa *msdp.SourceActive, packet []byte) {
	last := meshgroup.SA{RP: sa.RP, Entry: sa.Entries[len(sa.Entries)-1]}
	l.vpn.enter(func(state *vpn.VPN, now time.Time) {
		state.ReceiveSA(now, l.address(), sa)
		state.ReceiveData(now, l.address(), last, packet)
	})
	l.vpn.update(noNews)
}

// Flush makes the routes for a few entries itself, which is quickest, and leaves those of a flood to the VPN's worker.
func (l *msdpLink) Flush() {
	l.hasSpoken = true
	v := l.vpn
	if l.unflushed > fewEntries {
		v.enter(func(state *vpn.VPN, _ time.Time) { v.msdp.wakePeers(state) })
		v.worker.Wake()
	} else {
		v.update(noNews)
	}
	l.unflushed = 0
}

// Next encodes without the VPN's lock.
func (l *msdpLink) Next(b []byte) (messages []byte, more bool) {
	buffer := saBuffers.Get().(*saBuffer)
	defer saBuffers.Put(buffer)
	var withData []sadata.SA
	l.vpn.enter(func(state *vpn.VPN, now time.Time) {
		withData, buffer.due = state.NextSAs(now, buffer.due[:0], l.address())
		more = state.HasSAs(l.address())
	})
	for _, sa := range withData {
		b, _ = msdp.AppendData(b, sa.RP, sa.Entry, sa.Packet) // the VPN queues nothing but IPv4 that fits
	}
	return buffer.encode(b), more
}

type saBuffer struct {
	due     []meshgroup.SA
	message msdp.SourceActive
}

var saBuffers = sync.Pool{New: func() any { return &saBuffer{due: make([]meshgroup.SA, 0, advert.BatchRoom)} }}

// encode appends one message for each run of entries with the same RP.
func (s *saBuffer) encode(b []byte) []byte {
	m := &s.message
	for due := s.due; len(due) > 0; due = due[len(m.Entries):] {
		m.RP = due[0].RP
		m.Entries = m.Entries[:0]
		for _, sa := range due[:min(len(due), msdp.EntriesPerMessage)] {
			if sa.RP != m.RP {
				break
			}
			m.Entries = append(m.Entries, sa.Entry)
		}
		b, _ = m.AppendBinary(b) // the table offers MSDP peers nothing but IPv4
	}
	return b
}
