package gateway_test

import (
	"net"
	"net/netip"
	"testing"
	"testing/synctest"

	"sagw/internal/diagnosis"
	"sagw/internal/drop"
	"sagw/internal/gateway"
	"sagw/internal/host/sockets"
)

// A listener hands over the connections that a test puts in.
type listener struct {
	gateway.Listener // nil, since no caller is admitted
	addr             netip.AddrPort
	callers          chan net.Conn
}

func (m *machine) Listen(_ sockets.Instance, addr netip.AddrPort, _ map[netip.Addr]string) (gateway.Listener, error) {
	return &listener{addr: addr, callers: m.callers}, nil
}

func (l *listener) Addr() netip.AddrPort { return l.addr }

func (*listener) SetPasswords(map[netip.Addr]string) error { return nil }

func (l *listener) Close() { close(l.callers) }

func (*listener) WatchDrops(func(diagnosis.MD5Drop)) {}

func (l *listener) Serve(accept func(net.Conn, netip.Addr)) {
	for conn := range l.callers {
		accept(conn, source(99))
	}
}

// A watchedConn tells when it is closed.
type watchedConn struct {
	net.Conn
	onClose func()
}

func (c watchedConn) Close() error {
	c.onClose()
	return nil
}

// Whoever sees the connection close and then asks why must find the answer.
func TestStrangerIsCountedBeforeItIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMachine()
		b := start(t, m, blueConfig+`msdp = { local_address = "172.16.0.9", peer = [{ address = "172.16.0.1" }] }`)

		counted := make(chan uint64)
		m.callers <- watchedConn{onClose: func() {
			b.VPN("blue").Inspect(func(v gateway.View) { counted <- v.Stats().Sources.Drops[drop.UnknownPeer] })
		}}

		if got := <-counted; got != 1 {
			t.Errorf("unknown_peer is %d at the close, want 1", got)
		}
	})
}
