// Package session is the state machine of RFC 4271 section 8 for one peer: its connections, their handshakes, timers and
// collisions, and why they fail. It carries the messages of an established session, and does not read their routes.
package session

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/diagnosis"
	"sagw/internal/fair"
	"sagw/internal/nudge"
)

const (
	firstRetry = 250 * time.Millisecond
	// overLimitIdleTime keeps a peer that sends too much from doing so again at once (RFC 4486 section 4).
	overLimitIdleTime = time.Minute
)

var (
	errReplaced  = errors.New("the peer opened a new connection")
	errReset     = wire.Notify(wire.CodeCease, wire.SubReset, nil, "reset by the operator")
	errCollision = wire.Notify(wire.CodeCease, wire.SubCollision, nil, "the other connection to this peer is kept")
)

// Config describes a neighbour.
type Config struct {
	Link         diagnosis.Link
	LocalAS      wire.LocalAS
	PeerAS       uint32
	ConnectRetry time.Duration
	Shutdown     bool // no connection is made or accepted
	HasBFD       bool
}

// An Owner is told of a peer's sessions. A panic in one of its methods costs the connection, and no more.
type Owner interface {
	Dial(context.Context) (net.Conn, error)
	// Open returns what we say of ourselves now.
	Open() *wire.Open
	// Serve runs an established session, by its Exchange, until ctx ends. The session before it has Ended.
	Serve(ctx context.Context, s *Session)
	// EndOfRIB follows the last routes of some families.
	EndOfRIB(s *Session, families wire.Families)
	// Down comes after Serve, while the session still counts as established. It must not block.
	Down(cause error)
	// Ended deals with the routes of a session that no longer counts.
	Ended(s *Session, cause error)
}

// A Peer keeps at most one established session with a neighbour, and one handshake in each direction. Its methods may be
// called from any goroutine.
type Peer struct {
	config Config
	owner  Owner
	log    *slog.Logger

	ctx   context.Context
	stop  context.CancelCauseFunc
	tasks sync.WaitGroup
	turn  fair.Turn // held by a session from Established until its routes are dealt with
	down  chan struct{}

	received, sent counters

	mu        sync.Mutex
	sessions  map[*Session]struct{}
	current   *Session
	since     time.Time
	idleUntil time.Time
	last      diagnosis.Failure
	refusal   diagnosis.Failure // of a connection from the peer
	expiries  diagnosis.Expiries
	resets    uint64
}

// NewPeer returns a peer that dials nothing until Start.
func NewPeer(config Config, owner Owner, log *slog.Logger) *Peer {
	p := &Peer{
		config: config, owner: owner, log: log,
		turn: fair.NewTurn(), down: make(chan struct{}, 1), sessions: map[*Session]struct{}{}, since: time.Now(),
	}
	p.ctx, p.stop = context.WithCancelCause(context.Background())
	return p
}

// Start dials the peer, now and whenever it is down, unless we only wait for it.
func (p *Peer) Start() {
	if !p.config.Link.Waits && !p.config.Shutdown {
		p.tasks.Go(p.dialLoop)
	}
}

// Close ends the peer's sessions for good, and waits for them. The peer is sent the cause if that is a notification.
func (p *Peer) Close(cause error) {
	p.mu.Lock()
	p.stop(cause)
	p.mu.Unlock()
	p.tasks.Wait()
}

// Reset ends the peer's sessions, and lets it connect again at once.
func (p *Peer) Reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idleUntil = time.Time{}
	for s := range p.sessions {
		s.stop(errReset)
	}
}

// Current returns the established session, or nil, and since when that has been so.
func (p *Peer) Current() (s *Session, since time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.current, p.since
}

func (p *Peer) dialLoop() {
	for wait := p.firstDialWait(); ; wait = min(max(firstRetry, 2*wait), p.config.ConnectRetry) {
		select {
		case <-p.ctx.Done():
			return
		case <-time.After(wait - rand.N(wait/4+1)): // jitter, RFC 4271 section 10
		}
		began := time.Now()
		s, ctx := p.newSession(false)
		if s != nil {
			p.dial(ctx, s)
		}
		for p.isEstablished() {
			<-p.down
		}
		if time.Since(began) > openTime {
			wait = 0
		}
	}
}

func (p *Peer) isEstablished() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.current != nil
}

func (p *Peer) dial(ctx context.Context, s *Session) {
	var conn net.Conn
	s.guard(func() {
		attempt, cancel := context.WithTimeout(ctx, max(p.config.ConnectRetry, 5*time.Second))
		defer cancel()
		dialed, err := p.owner.Dial(attempt)
		if err != nil {
			s.stop(err)
			return
		}
		conn = dialed
	})
	if conn == nil {
		p.ended(s, context.Cause(ctx))
		return
	}
	p.run(ctx, s, conn)
}

// Accept takes over an incoming connection.
func (p *Peer) Accept(conn net.Conn) {
	s, ctx := p.newSession(true)
	if s == nil {
		_ = conn.Close()
		return
	}
	go func() {
		defer p.tasks.Done()
		p.run(ctx, s, conn)
	}()
}

// newSession returns nil if there is no call for another connection. An inbound one is added to the peer's tasks.
func (p *Peer) newSession(inbound bool) (*Session, context.Context) {
	p.mu.Lock()
	defer p.mu.Unlock()
	isIdle := p.config.Shutdown || p.ctx.Err() != nil || time.Now().Before(p.idleUntil)
	isRedundant := !inbound && p.current != nil
	if isIdle || isRedundant {
		return nil, nil
	}
	if inbound {
		for other := range p.sessions {
			if other.inbound && other != p.current {
				other.stop(errReplaced)
			}
		}
		p.tasks.Add(1)
	}
	ctx, stop := context.WithCancelCause(p.ctx)
	s := &Session{peer: p, inbound: inbound, stop: stop, state: Connect}
	s.transport = transport{received: &p.received, sent: &p.sent, writing: fair.NewTurn()}
	p.sessions[s] = struct{}{}
	return s, ctx
}

// run takes a connection through its life. Each step is guarded alone, so that the cleaning up follows any panic.
func (p *Peer) run(ctx context.Context, s *Session, conn net.Conn) {
	p.mu.Lock()
	s.conn, s.state = conn, OpenSent
	p.mu.Unlock()
	closeConn := s.interruptWhenDone(ctx)

	s.guard(func() {
		if err := s.handshake(); err != nil {
			s.stop(err)
		}
	})
	established := p.takeTurn(ctx, s)
	if !established {
		p.ended(s, context.Cause(ctx))
		closeConn()
		return
	}
	defer p.turn.Release()

	s.guard(func() { p.serve(ctx, s) })

	cause := context.Cause(ctx)
	p.log.Warn("BGP peer is down", "error", diagnosis.Describe(s.explain(cause)))
	s.guard(func() { p.owner.Down(cause) })
	p.ended(s, cause)
	p.tasks.Go(closeConn) // after ended, so that whoever sees the close finds its cause
	s.guard(func() { p.owner.Ended(s, cause) })
}

func (p *Peer) serve(ctx context.Context, s *Session) {
	p.log.Info("BGP peer is up", "families", s.Families, "hold_time", s.holdTime)
	if fault := s.familyFault(); fault != nil {
		p.log.Warn("BGP peer lacks an address family", "error", diagnosis.Describe(fault))
	}
	p.owner.Serve(ctx, s)
}

func (p *Peer) ended(s *Session, cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.sessions, s)
	n, notified := errors.AsType[*wire.Notification](cause)

	if s == p.current {
		p.current, p.since = nil, time.Now()
		p.last = diagnosis.Failure{Err: s.explain(cause), At: p.since}
		p.expiries.SessionEnded(p.last.Err, isHoldExpiry(cause))
		p.resets++
		if notified && isOverLimit(n) {
			p.idleUntil = time.Now().Add(overLimitIdleTime)
		}
		nudge.Send(p.down)
		return
	}

	collided := notified && n.IsCease(wire.SubCollision)
	sessionIsWanted := p.current == nil && p.ctx.Err() == nil && !time.Now().Before(p.idleUntil)
	if collided || !sessionIsWanted {
		return
	}
	p.noteFailure(s, cause)
}

// isOverLimit reports whether we end the session because the peer has sent too much.
func isOverLimit(n *wire.Notification) bool {
	return !n.Received && (n.IsCease(wire.SubMaxPrefixes) || n.IsCease(wire.SubOutOfResources))
}
