package msdp

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"sagw/internal/nudge"
	"sync"
	"sync/atomic"
	"time"
)

// The timer values that RFC 3618 section 5 recommends.
const (
	DefaultKeepAlive    = 60 * time.Second
	DefaultHoldTime     = 75 * time.Second
	DefaultConnectRetry = 30 * time.Second
)

// firstRetry is the first wait between attempts. It doubles up to ConnectRetry, so a restart costs no half minute.
const firstRetry = 250 * time.Millisecond

var (
	errReplaced = errors.New("the peer opened a new connection")
	errReset    = errors.New("reset by the operator")
)

// Listens reports whether the speaker at local waits for remote to connect: the higher address does (RFC 3618
// section 11).
func Listens(local, remote netip.Addr) bool { return local.Compare(remote) > 0 }

// A Handler is the cache behind a peer. Next is called concurrently with Receive and Flush. A panic in a method ends
// the session, and is the cause given to Down.
type Handler interface {
	// Up and Down bracket each session.
	Up()
	Down(cause error)
	// Receive takes one message, which is valid only during the call.
	Receive(*SourceActive)
	// Flush follows the last Receive of each batch that was read.
	Flush()
	// Next appends encoded messages to b. If more is false it is not called again until Peer.Wake.
	Next(b []byte) (messages []byte, more bool)
}

// Config sets up a Peer. Zero durations take the defaults.
type Config struct {
	// Dial opens the connection. If it is nil, the peer waits for Accept.
	Dial                              func(context.Context) (net.Conn, error)
	KeepAlive, HoldTime, ConnectRetry time.Duration
}

// A Peer keeps a session with one MSDP speaker. Its methods may be called from any goroutine.
type Peer struct {
	config   Config
	handler  Handler
	sender   nudge.Worker // runs during a session
	accepted chan struct{}

	received, sent         counters
	lastReceived, lastSent atomic.Int64 // Unix nanoseconds

	mu         sync.Mutex
	status     Status
	stopped    bool
	next       net.Conn // accepted and not yet served
	endSession context.CancelCauseFunc
}

// NewPeer returns a peer that does nothing until Run.
func NewPeer(config Config, handler Handler) *Peer {
	config.KeepAlive = cmp.Or(config.KeepAlive, DefaultKeepAlive)
	config.HoldTime = cmp.Or(config.HoldTime, DefaultHoldTime)
	config.ConnectRetry = cmp.Or(config.ConnectRetry, DefaultConnectRetry)
	return &Peer{
		config: config, handler: handler, accepted: make(chan struct{}, 1),
		status: Status{State: Inactive, Since: time.Now()}, endSession: func(error) {},
	}
}

// Wake tells the peer that its handler has messages. It never blocks.
func (p *Peer) Wake() { p.sender.Wake() }

// Accept hands over a connection from the peer's address. It replaces the present session, because a peer connects
// again only after it has lost that one. A peer that dials closes the connection.
func (p *Peer) Accept(conn net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stopped || p.config.Dial != nil {
		_ = conn.Close()
		return
	}
	if p.next != nil {
		_ = p.next.Close()
	}
	p.next = conn
	p.endSession(errReplaced)
	nudge.Send(p.accepted)
}

// Reset ends the present session.
func (p *Peer) Reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.endSession(errReset)
}

// Run connects, serves and reconnects until ctx ends. It may be called once.
func (p *Peer) Run(ctx context.Context) {
	if p.config.Dial != nil {
		p.dialLoop(ctx)
	} else {
		p.acceptLoop(ctx)
	}
	p.enter(Inactive)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopped = true
	if p.next != nil {
		_ = p.next.Close()
	}
}

func (p *Peer) acceptLoop(ctx context.Context) {
	for {
		p.enter(Listen)
		select {
		case <-ctx.Done():
			return
		case <-p.accepted:
			p.serve(ctx, nil)
		}
	}
}

func (p *Peer) dialLoop(ctx context.Context) {
	for wait := firstRetry; ctx.Err() == nil; wait *= 2 {
		p.enter(Connecting)
		began := time.Now()
		attempt, cancel := context.WithTimeout(ctx, p.config.ConnectRetry)
		conn, err := p.config.Dial(attempt)
		cancel()
		if err == nil {
			p.serve(ctx, conn)
			if time.Since(began) > p.config.ConnectRetry {
				wait = firstRetry
			}
			began = time.Now()
			p.enter(Connecting)
		}
		wait = min(wait, p.config.ConnectRetry)
		p.mu.Lock()
		p.status.RetryAt = began.Add(wait)
		if err != nil {
			p.setLastError(err)
		}
		p.mu.Unlock()
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(began.Add(wait))):
		}
	}
}

// serve runs a session on conn or, if that is nil, on the connection accepted last.
func (p *Peer) serve(ctx context.Context, conn net.Conn) {
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	p.mu.Lock()
	if conn == nil {
		conn, p.next = p.next, nil
	}
	p.endSession = end
	p.mu.Unlock()
	if conn == nil {
		return
	}
	p.lastReceived.Store(time.Now().UnixNano())
	p.lastSent.Store(time.Now().UnixNano())
	p.enter(Established)
	cause := guard(func() error {
		defer conn.Close()
		p.handler.Up()
		s := &session{peer: p, conn: conn, writing: make(chan struct{}, 1)}
		return s.run(ctx)
	})
	p.ended(cause)
}

func (p *Peer) ended(cause error) {
	p.mu.Lock()
	p.setLastError(cause)
	p.status.Resets++
	p.mu.Unlock()

	err := guard(func() error {
		p.handler.Down(cause)
		return nil
	})
	if err != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.setLastError(err)
	}
}

// setLastError is called with the lock held.
func (p *Peer) setLastError(err error) { p.status.LastError, p.status.LastErrorAt = err, time.Now() }

func (p *Peer) enter(state State) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.status.State != state {
		p.status.State, p.status.Since, p.status.RetryAt = state, time.Now(), time.Time{}
	}
}
