package simulation

import (
	"context"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"
)

// window is how many bytes a connection takes that its reader has not read. It is small, so that writers do block.
const window = 512

// A cable carries TCP connections between two addresses. As with TCP, nothing is lost while it is cut, only late.
type cable struct {
	delay   time.Duration
	ports   [2]*port
	intact  *condition
	holds   int           // how many restarts keep it cut, whatever its conditions say
	reading [2]*condition // false while that end is too slow to read

	mu      sync.Mutex
	cut     bool
	stalled [2]bool
	conns   []*conn
}

// A port is one end of a wire.
type port struct {
	wire    *cable
	side    int
	address netip.Addr
	accept  func(conn net.Conn, from netip.Addr) // nil while nothing listens; guarded by the wire's lock
}

func (p *port) other() *port { return p.wire.ports[1-p.side] }

func (w *cable) conditions() []*condition { return []*condition{w.intact, w.reading[0], w.reading[1]} }

// follow makes the wire do as its conditions say.
func (w *cable) follow() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cut = w.holds > 0 || !w.intact.holds
	w.stalled = [2]bool{!w.reading[0].holds, !w.reading[1].holds}
	for _, c := range w.conns {
		c.wake()
	}
}

// holdWires keeps the wires of some ports cut, and lets go of those that the node held before.
func (n *node) holdWires(ports []*port) {
	change := func(ports []*port, holds int) {
		for _, p := range ports {
			p.wire.holds += holds
			p.wire.follow()
		}
	}
	change(ports, +1)
	change(n.heldPorts, -1)
	n.heldPorts = ports
}

func (p *port) listen(accept func(net.Conn, netip.Addr)) {
	p.wire.mu.Lock()
	defer p.wire.mu.Unlock()
	p.accept = accept
}

func (p *port) dial(ctx context.Context) (net.Conn, error) {
	w := p.wire
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(w.delay):
	}

	w.mu.Lock()
	cut, accept := w.cut, p.other().accept
	w.mu.Unlock()
	if cut {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	if accept == nil {
		return nil, syscall.ECONNREFUSED
	}

	ours, theirs := p.newConn(), p.other().newConn()
	ours.peer, theirs.peer = theirs, ours
	accept(theirs, p.address)
	return ours, nil
}

// A conn is one end of a connection. The wire's lock guards it.
type conn struct {
	*port
	peer               *conn
	readable, writable *signal

	inbox                       []segment
	unread                      int
	closed                      bool
	readDeadline, writeDeadline time.Time
}

// A segment without data is the end of the stream.
type segment struct {
	data    []byte
	arrives time.Time
}

func (p *port) newConn() *conn {
	c := &conn{port: p, readable: newSignal(), writable: newSignal()}
	p.wire.mu.Lock()
	defer p.wire.mu.Unlock()
	p.wire.conns = append(p.wire.conns, c)
	return c
}

func (c *conn) wake() {
	c.readable.send()
	c.writable.send()
}

// wait releases the wire's lock until a signal or a time, which may be zero.
func (c *conn) wait(s *signal, until time.Time) {
	s.sendAt(until)
	c.wire.mu.Unlock()
	<-s.timer.C
	c.wire.mu.Lock()
	s.at = time.Time{}
}

func (c *conn) failure(deadline time.Time) error {
	switch {
	case c.closed:
		return net.ErrClosed
	case !deadline.IsZero() && !deadline.After(time.Now()):
		return os.ErrDeadlineExceeded
	}
	return nil
}

func (c *conn) Read(b []byte) (int, error) {
	c.wire.mu.Lock()
	defer c.wire.mu.Unlock()
	for {
		err := c.failure(c.readDeadline)
		if err != nil {
			return 0, err
		}
		until := c.readDeadline
		isUnderWay := len(c.inbox) > 0 && !c.wire.cut && !c.wire.stalled[c.side]
		if isUnderWay {
			arrives := c.inbox[0].arrives
			if !arrives.After(time.Now()) {
				return c.take(b)
			}
			if until.IsZero() || arrives.Before(until) {
				until = arrives
			}
		}
		c.wait(c.readable, until)
	}
}

func (c *conn) take(b []byte) (int, error) {
	first := &c.inbox[0]
	if first.data == nil {
		return 0, io.EOF
	}
	n := copy(b, first.data)
	first.data = first.data[n:]
	if len(first.data) == 0 {
		c.inbox = c.inbox[1:]
	}
	c.unread -= n
	c.peer.writable.send()
	return n, nil
}

func (c *conn) Write(b []byte) (written int, err error) {
	c.wire.mu.Lock()
	defer c.wire.mu.Unlock()
	for written < len(b) {
		err = c.failure(c.writeDeadline)
		if err != nil {
			return written, err
		}
		if c.peer.closed {
			return len(b), nil // the reader will find the end of the stream
		}
		n := min(len(b)-written, c.room())
		if n <= 0 {
			c.wait(c.writable, c.writeDeadline)
			continue
		}
		c.send(slices.Clone(b[written : written+n]))
		written += n
	}
	return written, nil
}

// room is large while the peer reads, so that the delay does not slow a table's transfer down.
func (c *conn) room() int {
	if c.wire.stalled[c.peer.side] {
		return window - c.peer.unread
	}
	return 128*window - c.peer.unread
}

func (c *conn) send(data []byte) {
	c.peer.inbox = append(c.peer.inbox, segment{data, time.Now().Add(c.wire.delay)})
	c.peer.unread += len(data)
	c.peer.readable.sendAt(time.Now().Add(c.wire.delay))
}

func (c *conn) Close() error {
	c.wire.mu.Lock()
	defer c.wire.mu.Unlock()
	if !c.closed {
		c.closed = true
		c.wire.conns = slices.DeleteFunc(c.wire.conns, func(other *conn) bool { return other == c })
		c.send(nil)
		c.wake()
		c.peer.wake()
	}
	return nil
}

func (c *conn) setDeadline(deadline *time.Time, t time.Time, waiter *signal) error {
	c.wire.mu.Lock()
	defer c.wire.mu.Unlock()
	*deadline = t
	waiter.sendAt(t)
	return nil
}

func (c *conn) SetReadDeadline(t time.Time) error {
	return c.setDeadline(&c.readDeadline, t, c.readable)
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	return c.setDeadline(&c.writeDeadline, t, c.writable)
}

func (c *conn) SetDeadline(t time.Time) error {
	_ = c.SetReadDeadline(t) // it cannot fail
	return c.SetWriteDeadline(t)
}

func (c *conn) LocalAddr() net.Addr  { return &net.TCPAddr{IP: c.address.AsSlice()} }
func (c *conn) RemoteAddr() net.Addr { return c.peer.LocalAddr() }
