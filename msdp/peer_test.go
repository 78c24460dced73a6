package msdp

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

type recorder struct {
	entries atomic.Int64
	stuck   chan struct{} // if set, Next waits on it
}

func (r *recorder) Up()                      {}
func (r *recorder) Down(error)               {}
func (r *recorder) Flush()                   {}
func (r *recorder) Receive(sa *SourceActive) { r.entries.Add(int64(len(sa.Entries))) }

func (r *recorder) Next(b []byte) ([]byte, bool) {
	if r.stuck != nil {
		<-r.stuck
	}
	return b, false
}

func listening(t *testing.T, r *recorder) (*Peer, net.Conn) {
	p := NewPeer(Config{}, r)
	go p.Run(t.Context())
	return p, connect(p)
}

func connect(p *Peer) net.Conn {
	ours, theirs := net.Pipe()
	p.Accept(theirs)
	return ours
}

//rfc:3618 [5.4, 5.5, 12.2.2] A KeepAlive goes every 60 s, and 75 s of silence ends the session
func TestKeepAlivesAndHoldTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &recorder{stuck: make(chan struct{})} // a busy table must not delay them
		p, conn := listening(t, r)
		start := time.Now()
		var times []time.Duration
		for b := make([]byte, 3); ; times = append(times, time.Since(start)) {
			if _, err := io.ReadFull(conn, b); err != nil {
				break
			}
			if !bytes.Equal(b, []byte{4, 0, 3}) {
				t.Fatalf("got %x", b)
			}
		}
		close(r.stuck)
		synctest.Wait()
		if !slices.Equal(times, []time.Duration{0, time.Minute}) || time.Since(start) != 75*time.Second {
			t.Errorf("KeepAlives at %v, closed after %v", times, time.Since(start))
		}
		if status := p.Status(); status.State != Listen || !errors.Is(status.LastError, errHoldTimer) {
			t.Errorf("%+v", status)
		}
	})
}

//rfc:3618 [13] A format error resets the session, and an unknown type does not
func TestFraming(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &recorder{}
		p, conn := listening(t, r)
		go func() { _, _ = io.Copy(io.Discard, conn) }()
		longest := append(unhex("01 ffff"), oneWire[3:]...)
		longest = append(longest, make([]byte, 0xffff-len(longest))...)
		for _, b := range slices.Concat(unhex("63 0005 0000"), oneWire) {
			_, _ = conn.Write([]byte{b})
		}
		_, _ = conn.Write(slices.Concat(longest, keepAlive, oneWire))
		synctest.Wait()
		if status := p.Status(); r.entries.Load() != 3 || status.Received != (Counts{3, 1, 1}) || status.State != Established {
			t.Fatalf("%d entries, %+v", r.entries.Load(), status)
		}
		_, _ = conn.Write(unhex("01 0002"))
		synctest.Wait()
		if status := p.Status(); status.State != Listen || !strings.Contains(status.LastError.Error(), "impossible length 2") {
			t.Errorf("%+v", status)
		}
	})
}

func TestPeerThatNeverReadsIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPeer(Config{KeepAlive: time.Hour}, &recorder{})
		go p.Run(t.Context())
		for conn := connect(p); ; time.Sleep(time.Minute) {
			if _, err := conn.Write(keepAlive); err != nil {
				break
			}
		}
		if err := p.Status().LastError; !errors.Is(err, errStalled) {
			t.Error(err)
		}
	})
}

func TestNewConnectionReplacesTheOld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, old := listening(t, &recorder{})
		synctest.Wait()
		connect(p)
		synctest.Wait()
		_, err := old.Write(keepAlive)
		if status := p.Status(); err == nil || status.State != Established || !errors.Is(status.LastError, errReplaced) {
			t.Errorf("write on the old connection: %v; %+v", err, status)
		}
	})
}

//rfc:3618 [5.6] Connecting is retried, in the end every 30 s
func TestRetryBacksOffToConnectRetry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
		defer cancel()
		var attempts []time.Time
		NewPeer(Config{Dial: func(context.Context) (net.Conn, error) {
			attempts = append(attempts, time.Now())
			return nil, errors.New("refused")
		}}, &recorder{}).Run(ctx)
		if n := len(attempts); attempts[1].Sub(attempts[0]) != firstRetry || attempts[n-1].Sub(attempts[n-2]) != 30*time.Second {
			t.Errorf("attempts at %v", attempts)
		}
	})
}
