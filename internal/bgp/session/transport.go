package session

import (
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/fair"
)

const (
	readBufferSize = 64 << 10
	// farewellTime is how long a NOTIFICATION may take to reach the peer.
	farewellTime = time.Second
)

var (
	errClosed    = errors.New("the peer closed the connection")
	errHoldTimer = &wire.Notification{Code: wire.CodeHoldTimer, Detail: "the peer sent nothing for a hold time", Fix: fixLostMessages}
	errStalled   = &wire.Notification{Code: wire.CodeSendHold, Detail: "the peer stopped reading", Fix: fixLostMessages}
)

// A transport frames the messages of one TCP connection. One goroutine reads; any may write.
type transport struct {
	conn           net.Conn
	received, sent *counters

	buf    []byte
	unread []byte // the tail of buf
	heard  time.Time

	writing fair.Turn
	torn    bool // a write ended in the middle of a message
	closing atomic.Bool
}

type counters [wire.MessageTypeEnd]atomic.Uint64

// buffered returns the next message if it has been read already. It is valid until the next fill.
func (t *transport) buffered() ([]byte, error) {
	message, err := wire.SplitMessage(t.unread)
	if message == nil {
		return nil, err
	}
	t.unread, t.heard = t.unread[len(message):], time.Time{}
	if t.received[wire.TypeOf(message)].Add(1); wire.TypeOf(message) == wire.MsgNotification {
		return nil, wire.ParseNotification(message)
	}
	return message, nil
}

// fill reads more bytes. It fails if no whole message has come for the hold time, unless that is zero.
func (t *transport) fill(holdTime time.Duration) error {
	if t.heard.IsZero() {
		t.heard = time.Now()
	}
	var deadline time.Time
	if holdTime > 0 {
		deadline = t.heard.Add(holdTime)
	}
	_ = t.conn.SetReadDeadline(deadline)
	if t.closing.Load() { // checked after the deadline is set, which would undo the one that interrupt set
		return net.ErrClosed
	}
	if len(t.buf) == cap(t.buf) && cap(t.buf) < readBufferSize { // idle and hostile connections stay small
		t.buf = make([]byte, 0, max(wire.MaxMessageSize, 4*cap(t.buf)))
	}
	t.buf = append(t.buf[:0], t.unread...)
	n, err := t.conn.Read(t.buf[len(t.buf):cap(t.buf)])
	t.buf = t.buf[:len(t.buf)+n]
	switch t.unread = t.buf; {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return errHoldTimer
	case errors.Is(err, io.EOF):
		return errClosed
	}
	return err
}

// read waits for the next message.
func (t *transport) read(holdTime time.Duration) ([]byte, error) {
	for {
		if message, err := t.buffered(); message != nil || err != nil {
			return message, err
		}
		if err := t.fill(holdTime); err != nil {
			return nil, err
		}
	}
}

// write sends whole messages. It gives up on a peer that takes no byte within patience (RFC 9687).
func (t *transport) write(b []byte, patience time.Duration) error {
	t.writing.Take()
	defer t.writing.Release()
	for rest := b; len(rest) > 0; {
		_ = t.conn.SetWriteDeadline(time.Now().Add(patience))
		if t.closing.Load() {
			return net.ErrClosed
		}
		n, err := t.conn.Write(rest)
		rest = rest[n:]
		t.torn = len(rest) > 0 && len(rest) < len(b)
		if timedOut := errors.Is(err, os.ErrDeadlineExceeded); timedOut && n == 0 {
			return errStalled
		} else if err != nil && !timedOut {
			return err
		}
	}
	for message, _ := wire.SplitMessage(b); message != nil; message, _ = wire.SplitMessage(b) {
		t.sent[wire.TypeOf(message)].Add(1)
		b = b[len(message):]
	}
	return nil
}

// interrupt ends the read under way at once, and gives the write under way some patience to reach a message's end.
func (t *transport) interrupt(patience time.Duration) {
	t.closing.Store(true)
	_ = t.conn.SetReadDeadline(time.Now())
	_ = t.conn.SetWriteDeadline(time.Now().Add(patience))
}

// close ends the connection, with a NOTIFICATION if cause is one of ours. Nothing else may be reading.
func (t *transport) close(cause error) {
	defer t.conn.Close()
	t.writing.Take()
	defer t.writing.Release()
	n, ok := errors.AsType[*wire.Notification](cause)
	if !ok || n.Received || t.torn {
		return
	}
	_ = t.conn.SetDeadline(time.Now().Add(farewellTime))
	if _, err := t.conn.Write(n.Encode()); err != nil {
		return
	}
	t.sent[wire.MsgNotification].Add(1)
	// Closing with unread data would reset the connection, and the peer could take that for a graceful restart.
	if tcp, ok := t.conn.(*net.TCPConn); ok && tcp.CloseWrite() == nil {
		_, _ = io.Copy(io.Discard, tcp)
	}
}
