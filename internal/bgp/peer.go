package bgp

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"sagw/internal/bfd"
	"sagw/internal/bgp/wire"
	"sagw/internal/diagnosis"
	"sagw/internal/fair"
	"sagw/internal/nudge"
)

// PeerConfig describes a neighbour.
type PeerConfig struct {
	Address         netip.Addr
	Port            uint16
	LocalAddress    netip.Addr
	ASN             uint32
	Passive         bool
	Password        string
	TTLSecurity     int // the most hops away the peer may be; zero turns the check off
	HoldTime        time.Duration
	ConnectRetry    time.Duration
	Families        wire.Families
	GracefulRestart bool
	ReflectorClient bool
	Targets         wire.TargetList // that an ASBR's eBGP peer may send and get
	MaxRoutes       int
	Shutdown        bool // no connection is made or accepted
	Description     string
	BFD             bfd.Settings // for the speaker's owner, who runs BFD and calls BFDFailed
}

// A State is a state of RFC 4271 section 8.2.2.
type State uint8

// The states, in the order of a handshake.
const (
	Idle State = iota
	Active
	Connect
	OpenSent
	OpenConfirm
	Established
	Shutdown // Idle, because the config says so
)

func (s State) String() string {
	return [...]string{"idle", "active", "connect", "opensent", "openconfirm", "established", "shutdown"}[s]
}

const firstRetry = 250 * time.Millisecond

var errReplaced = errors.New("the peer opened a new connection")

// A peer keeps at most one established session with a neighbour, and one handshake in each direction.
type peer struct {
	speaker *Speaker
	config  PeerConfig
	log     *slog.Logger
	source  source // guarded by the table's lock

	ctx   context.Context
	stop  context.CancelCauseFunc
	tasks sync.WaitGroup
	turn  fair.Turn // held by a session from Established until its routes are dealt with
	down  chan struct{}

	maxRoutes      atomic.Int64
	received, sent counters

	mu          sync.Mutex
	description string // config has the first one only
	sessions    map[*session]struct{}
	current     *session
	since       time.Time
	idleUntil   time.Time
	last        diagnosis.Failure
	refusal     diagnosis.Failure // of a connection from the peer
	expiries    diagnosis.Expiries
	resets      uint64
	staleEpoch  uint8
	staleTimer  *time.Timer
}

func (s *Speaker) newPeer(config PeerConfig) *peer {
	p := &peer{
		speaker: s, config: config, log: s.log.With("peer", config.Address),
		source: source{
			reflectClient: config.ReflectorClient, external: s.config.localAS().IsExternal(config.ASN), otherMember: s.config.localAS().IsOtherMember(config.ASN),
		},
		turn: fair.NewTurn(), down: make(chan struct{}, 1), sessions: map[*session]struct{}{}, since: time.Now(),
	}
	p.ctx, p.stop = context.WithCancelCause(context.Background())
	p.adjust(config)
	p.joinBorder()
	return p
}

func (p *peer) start() {
	if !p.config.Passive && !p.config.Shutdown {
		p.tasks.Go(p.dialLoop)
	}
}

// adjust applies the settings that can change while a session runs.
func (p *peer) adjust(config PeerConfig) {
	p.maxRoutes.Store(int64(config.MaxRoutes))
	p.mu.Lock()
	defer p.mu.Unlock()
	p.description = config.Description
}

// close ends the peer's sessions, and waits for them.
func (p *peer) close(cause error) {
	p.mu.Lock()
	p.stop(cause)
	p.mu.Unlock()
	p.tasks.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopStaleTimer()
}

func (p *peer) open() *wire.Open {
	config := &p.speaker.config
	o := &wire.Open{
		ASN: config.localAS().Towards(p.config.ASN), RouterID: config.RouterID, HoldTime: p.config.HoldTime, Families: p.config.Families,
		FourOctet: true, Refresh: true,
	}
	if config.NextHop.Is6() || p.config.Address.Is6() {
		o.ExtendedNextHop = o.Families & wire.IPv4PrefixFamilies
	}
	if p.config.GracefulRestart {
		// No state is kept on disk, so every start counts as a restart. The sources live on without us.
		o.Graceful, o.Restarting, o.RestartTime = true, p.speaker.restarting.Load(), config.RestartTime
		o.Retained, o.Preserved = o.Families, o.Families
	}
	return o
}

func (p *peer) dialLoop() {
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

func (p *peer) isEstablished() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.current != nil
}

func (p *peer) dial(ctx context.Context, s *session) {
	var conn net.Conn
	s.guard(func() {
		attempt, cancel := context.WithTimeout(ctx, max(p.config.ConnectRetry, 5*time.Second))
		defer cancel()
		dialed, err := p.speaker.config.Dial(attempt, p.config)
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

func (p *peer) accept(conn net.Conn) {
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
func (p *peer) newSession(inbound bool) (*session, context.Context) {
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
	s := &session{peer: p, rib: &p.speaker.rib, inbound: inbound, stop: stop, state: Connect}
	s.transport = transport{received: &p.received, sent: &p.sent, writing: fair.NewTurn()}
	p.sessions[s] = struct{}{}
	return s, ctx
}

// run takes a connection through its life. Each step is guarded alone, so that the cleaning up follows any panic.
func (p *peer) run(ctx context.Context, s *session, conn net.Conn) {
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
	s.guard(func() { p.speaker.config.PeerChanged(p.config.Address, cause) })
	p.ended(s, cause)
	p.tasks.Go(closeConn) // after ended, so that whoever sees the close finds its cause
	p.speaker.signalProgress()
	s.guard(func() { p.retainOrPurge(s, cause) })
}

func (p *peer) serve(ctx context.Context, s *session) {
	p.resumeStale(s)
	p.log.Info("BGP peer is up", "families", s.families, "hold_time", s.holdTime)
	if fault := s.familyFault(); fault != nil {
		p.log.Warn("BGP peer lacks an address family", "error", diagnosis.Describe(fault))
	}
	p.speaker.config.PeerChanged(p.config.Address, nil)

	late := time.AfterFunc(syncTime, p.speaker.signalProgress)
	defer late.Stop()
	s.serve(ctx)
}

// resolveCollision applies RFC 4271 section 6.8 when s has received the peer's OPEN.
func (p *peer) resolveCollision(s *session) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.current
	keepsOld := old != nil && !old.graceful() // with graceful restart the new one takes over, RFC 4724 section 4.2
	if keepsOld {
		// If the peer has lost the old connection, this draws the reset that ends it, and its next attempt succeeds.
		if !old.writing.Taken() {
			p.tasks.Go(old.guarded(func() { old.send(wire.KeepAlive) }))
		}
		return errCollision
	}
	order := s.ours.RouterID.Compare(s.theirs.RouterID)
	keepOutbound := order > 0 || order == 0 && s.ours.ASN > s.theirs.ASN // RFC 6286 section 2.3
	for other := range p.sessions {
		if other.state != OpenConfirm || other.inbound == s.inbound {
			continue
		}
		if s.inbound == keepOutbound {
			return errCollision
		}
		other.stop(errCollision)
	}
	s.state = OpenConfirm
	return nil
}

// takeTurn makes s the established session, once its predecessor has cleaned up. It fails if s has been stopped.
func (p *peer) takeTurn(ctx context.Context, s *session) bool {
	p.mu.Lock()
	if ctx.Err() != nil {
		p.mu.Unlock()
		return false
	}
	for other := range p.sessions {
		if other == p.current {
			other.stop(errReplaced)
		} else if other != s {
			other.stop(errCollision)
		}
	}
	if p.current != nil {
		p.resets++
	}
	p.current, p.since, s.state = s, time.Now(), Established
	p.mu.Unlock()
	p.turn.Take()
	return true
}

func (p *peer) ended(s *session, cause error) {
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
			p.idleUntil = time.Now().Add(maxRoutesIdleTime)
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

var (
	errHoldTimer    = wire.Notify(wire.CodeHoldTimer, 0, nil, "the peer sent nothing for a hold time")
	errStalled      = wire.Notify(wire.CodeSendHold, 0, nil, "the peer stopped reading")
	errShutdown     = wire.Notify(wire.CodeCease, wire.SubShutdown, nil, "the gateway is stopping")
	errPeerShutdown = wire.Notify(wire.CodeCease, wire.SubShutdown, nil, "the peer is shut down in the config")
	errDeconfigured = wire.Notify(wire.CodeCease, wire.SubDeconfigured, nil, "the peer was removed from the config")
	errReset        = wire.Notify(wire.CodeCease, wire.SubReset, nil, "reset by the operator")
	errReconfigured = wire.Notify(wire.CodeCease, wire.SubReconfigured, nil, "the peer's settings changed")
	errCollision    = wire.Notify(wire.CodeCease, wire.SubCollision, nil, "the other connection to this peer is kept")
)
