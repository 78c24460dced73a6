package msdp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"sync"
	"time"
)

// Reasons for which a session ends.
var (
	errHoldTimer = error(&readError{"hold timer expired: the peer sent nothing", os.ErrDeadlineExceeded})
	errStalled   = errors.New("the peer stopped reading")
	errClosed    = error(&readError{"the peer closed the connection", io.EOF})
)

// A readError says what an error of the connection means for the session.
type readError struct {
	meaning string
	err     error
}

func (e *readError) Error() string { return e.meaning }

func (e *readError) Unwrap() error { return e.err }

const (
	// A gateway may have thousands of quiet peers, so the read buffer starts small and grows with the traffic.
	minReadBuffer = 512
	maxReadBuffer = 64 << 10 // holds the longest message

	writeBufferSize = 32 << 10
)

// A session is one established connection.
type session struct {
	peer *Peer
	conn net.Conn

	// writing holds a token during a write. Unlike a mutex, it lets the clock of testing/synctest run for a waiter.
	writing    chan struct{}
	keepAlive  *time.Timer
	hasGreeted bool // used by send only
}

// run serves the connection until it fails or ctx ends, closes it, and says why it ended.
func (s *session) run(ctx context.Context) error {
	ctx, stop := context.WithCancelCause(ctx)
	context.AfterFunc(ctx, func() { _ = guard(s.conn.Close) }) // which ends the reads and writes under way

	stopOnError := func(work func() error) {
		err := guard(work)
		if err != nil {
			stop(err)
		}
	}

	// KeepAlives go apart from send, which may be waiting for the handler. Each write sets the timer.
	s.keepAlive = time.AfterFunc(math.MaxInt64, func() { stopOnError(s.sendKeepAlive) })
	defer s.stopKeepAlives()

	s.peer.sender.Start(func() { stopOnError(func() error { return s.send(ctx) }) })
	defer s.peer.sender.Stop()
	s.peer.sender.Wake()

	stop(guard(s.receive))
	return context.Cause(ctx)
}

// stopKeepAlives waits for one that is under way, which would set the timer again.
func (s *session) stopKeepAlives() {
	s.writing <- struct{}{}
	defer func() { <-s.writing }()
	s.keepAlive.Stop()
}

func (s *session) receive() error {
	var sa SourceActive
	buf := make([]byte, 0, minReadBuffer)
	heard := time.Now()
	for {
		_ = s.conn.SetReadDeadline(heard.Add(s.peer.config.HoldTime))
		n, err := s.conn.Read(buf[len(buf):cap(buf)])
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return errHoldTimer
		case errors.Is(err, io.EOF):
			return errClosed
		case err != nil:
			return err
		}
		buf = buf[:len(buf)+n]
		rest, err := s.deliver(buf, &sa)
		if err != nil {
			return err // a format error resets the session, RFC 3618 section 13
		}
		if len(rest) < len(buf) {
			heard = time.Now() // only a whole message restarts the hold timer, section 5.4
			s.peer.lastReceived.Store(heard.UnixNano())
		}
		if len(buf) == cap(buf) && cap(buf) < maxReadBuffer {
			buf = make([]byte, 0, 2*cap(buf))
		}
		buf = append(buf[:0], rest...)
	}
}

// deliver hands over the whole messages in b and returns what is left.
func (s *session) deliver(b []byte, sa *SourceActive) (rest []byte, err error) {
	defer s.peer.handler.Flush()
	for {
		message, err := split(b)
		if message == nil {
			return b, err
		}
		b = b[len(message):]
		switch message[0] {
		case typeSourceActive:
			if err := sa.UnmarshalBinary(message); err != nil {
				return nil, err
			}
			s.peer.received.sourceActive.Add(1)
			s.deliverSA(sa, message)
		case typeKeepAlive:
			s.peer.received.keepAlive.Add(1)
		default:
			s.peer.received.other.Add(1)
		}
	}
}

func (s *session) sendKeepAlive() error { return s.write(keepAlive) }

// Most peers are idle at any moment, so they share the buffers.
var writeBuffers = sync.Pool{New: func() any { return new([writeBufferSize]byte) }}

// send asks the handler for messages only when the socket has taken the last ones, so nothing queues here.
func (s *session) send(ctx context.Context) error {
	if !s.hasGreeted {
		s.hasGreeted = true
		if err := s.sendKeepAlive(); err != nil { // section 11.2, actions A4 and A5
			return err
		}
	}

	buf := writeBuffers.Get().(*[writeBufferSize]byte)
	defer writeBuffers.Put(buf)
	for more := true; more && ctx.Err() == nil; {
		var messages []byte
		messages, more = s.peer.handler.Next(buf[:0])
		if len(messages) == 0 {
			continue
		}
		if err := s.write(messages); err != nil {
			return err
		}
	}
	return nil
}

// write sends whole messages. It gives up on a peer that takes no byte for a hold time.
func (s *session) write(b []byte) error {
	s.writing <- struct{}{}
	defer func() { <-s.writing }()
	for rest := b; len(rest) > 0; {
		_ = s.conn.SetWriteDeadline(time.Now().Add(s.peer.config.HoldTime))
		n, err := s.conn.Write(rest)
		timedOut := errors.Is(err, os.ErrDeadlineExceeded)
		if timedOut && n == 0 {
			return errStalled
		}
		if err != nil && !timedOut {
			return fmt.Errorf("sending: %w", err)
		}
		rest = rest[n:]
	}
	s.keepAlive.Reset(s.peer.config.KeepAlive) // any message does a KeepAlive's job, section 5.5
	s.peer.lastSent.Store(time.Now().UnixNano())
	for message, _ := split(b); message != nil; message, _ = split(b) {
		b = b[len(message):]
		if message[0] == typeKeepAlive {
			s.peer.sent.keepAlive.Add(1)
		} else {
			s.peer.sent.sourceActive.Add(1)
		}
	}
	return nil
}
