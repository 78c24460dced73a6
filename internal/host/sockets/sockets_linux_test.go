package sockets

import (
	"net/netip"
	"runtime"
	"testing"
	"time"
)

func TestConnectionWithoutItsKeyIsNotAdmitted(t *testing.T) {
	peer := netip.MustParseAddr("127.0.0.1")
	l, err := Listen(Instance{}, netip.AddrPortFrom(peer, 0), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	client, err := Dial(t.Context(), Instance{}, peer, l.Addr(), Security{})
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	conn, err := l.tcp.AcceptTCP()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if l.Admit(conn, peer, Security{Password: "secret"}) == nil {
		t.Error("an unsigned connection was admitted for a peer with a password")
	}
	if err := l.Admit(conn, peer, Security{Hops: 1}); err != nil {
		t.Error(err)
	}
}

func TestCloseIsSeenBehindUnreadData(t *testing.T) {
	l, err := Listen(Instance{}, netip.MustParseAddrPort("127.0.0.1:0"), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	client, err := Dial(t.Context(), Instance{}, netip.Addr{}, l.Addr(), Security{})
	if err != nil {
		t.Fatal(err)
	}
	conn, err := l.tcp.AcceptTCP()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	_, _ = client.Write([]byte("unread"))
	if PeerHasClosed(conn) {
		t.Error("an open connection counts as closed")
	}

	_ = client.Close()
	deadline := time.Now().Add(time.Minute)
	for !PeerHasClosed(conn) {
		if time.Now().After(deadline) {
			t.Fatal("the close is not seen")
		}
		runtime.Gosched()
	}
}
