package msdp

import (
	"bytes"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

// An announcer sends the messages that are put into its channel.
type announcer struct {
	recorder
	due chan []byte
}

func (a *announcer) Next(b []byte) ([]byte, bool) {
	select {
	case message := <-a.due:
		return append(b, message...), false
	default:
		return b, false
	}
}

func awaitMessage(t *testing.T, conn net.Conn, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(conn, got)
	if err != nil || !bytes.Equal(got, want) {
		t.Fatalf("got %x and %v, want %x", got, err, want)
	}
}

// RFC 3618 section 5.5.
//
//rfc:3618 [5.5] Sending an SA restarts the KeepAlive timer
func TestSARestartsTheKeepAliveTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := &announcer{due: make(chan []byte, 1)}
		p := NewPeer(Config{HoldTime: time.Hour, KeepAlive: time.Minute}, a)
		go p.Run(t.Context())
		conn := connect(p)
		start := time.Now()
		time.AfterFunc(40*time.Second, func() {
			a.due <- oneWire
			p.Wake()
		})

		awaitMessage(t, conn, keepAlive)
		awaitMessage(t, conn, oneWire)
		awaitMessage(t, conn, keepAlive)
		if time.Since(start) != 100*time.Second {
			t.Errorf("the KeepAlive came at %v, want a minute after the SA at 40 s", time.Since(start))
		}
	})
}
