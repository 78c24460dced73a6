package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"sagw/internal/bgp/wire"
)

const (
	// openTime bounds the handshake. RFC 4271 suggests four minutes, which only helps a peer that holds connections idle.
	openTime = 30 * time.Second
	// defaultSendHoldTime is for sessions without a hold time (RFC 9687 section 6).
	defaultSendHoldTime = 8 * time.Minute
)

// A Session is one connection to a peer, from its first byte.
type Session struct {
	transport
	peer    *Peer
	inbound bool
	stop    context.CancelCauseFunc

	// Guarded by the peer's lock.
	state    State
	endOfRIB wire.Families // received

	// Set once the OPENs are exchanged, and never changed.
	Ours, Theirs *wire.Open
	Families     wire.Families
	holdTime     time.Duration

	hadUpdate bool
}

// Graceful reports whether both ends do graceful restart (RFC 4724).
func (s *Session) Graceful() bool { return s.Ours.Graceful && s.Theirs.Graceful }

func unexpected(message []byte, subcode uint8) error {
	return wire.Notify(wire.CodeFSM, subcode, nil, fmt.Sprint("unexpected ", wire.TypeOf(message))) // RFC 6608
}

// handshake runs OpenSent and OpenConfirm.
func (s *Session) handshake() error {
	if err := s.exchangeOpens(); err != nil {
		return err
	}
	s.negotiate()
	if err := s.peer.resolveCollision(s); err != nil {
		return err
	}
	return s.exchangeKeepAlives()
}

func (s *Session) exchangeOpens() error {
	s.Ours = s.peer.owner.Open()
	if err := s.write(s.Ours.Encode(), openTime); err != nil {
		return err
	}

	message, err := s.read(openTime)
	if err != nil {
		return err
	}
	if wire.TypeOf(message) != wire.MsgOpen {
		return unexpected(message, wire.SubInOpenSent)
	}
	s.Theirs, err = wire.ParseOpen(message)
	if err != nil {
		return err
	}
	return s.Theirs.Check(s.Ours, s.peer.config.PeerAS)
}

// negotiate sets what follows from the two OPENs.
func (s *Session) negotiate() {
	s.Families = s.Ours.Families & s.Theirs.Families
	s.holdTime = min(s.Ours.HoldTime, s.Theirs.HoldTime)
}

func (s *Session) exchangeKeepAlives() error {
	if err := s.write(wire.KeepAlive, openTime); err != nil {
		return err
	}
	message, err := s.read(cmp.Or(s.holdTime, openTime))
	if err != nil {
		return err
	}
	if wire.TypeOf(message) != wire.MsgKeepAlive {
		return unexpected(message, wire.SubInOpenConfirm)
	}
	return nil
}

// interruptWhenDone makes the end of ctx break off reads and writes. The function that it returns waits for that, and
// closes the connection.
func (s *Session) interruptWhenDone(ctx context.Context) (closeConn func()) {
	interrupted := make(chan struct{})
	context.AfterFunc(ctx, func() {
		defer close(interrupted)
		patience := farewellTime
		if errors.Is(context.Cause(ctx), errBFDDown) {
			patience = 0 // the write will never end, and the withdrawal of the peer's routes waits for it
		}
		finished := s.guard(func() { s.interrupt(patience) })
		if !finished {
			s.guard(func() { _ = s.conn.Close() }) // nothing else would end the read under way
		}
	})
	return s.Guarded(func() {
		<-interrupted
		s.close(context.Cause(ctx))
	})
}
