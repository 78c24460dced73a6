package session

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"sagw/internal/bgp/wire"
)

// Routes is what an established session exchanges UPDATE and ROUTE-REFRESH messages with.
type Routes interface {
	// Receive takes messages from next, which never waits, until that returns none or an End-of-RIB has come. It may
	// stop sooner, and then reports that there are more.
	Receive(next func() ([]byte, error)) (endOfRIB wire.Families, more bool, err error)
	// NextMessages appends some messages for the peer, and reports whether more are due.
	NextMessages(*wire.UpdateWriter) (more bool)
	// Changed receives when NextMessages has work.
	Changed() <-chan struct{}
	// AwaitMemberships runs beside the others, at most until ctx ends.
	AwaitMemberships(ctx context.Context)
}

// Exchange runs the Established state until ctx ends.
func (s *Session) Exchange(ctx context.Context, routes Routes) {
	var writers sync.WaitGroup
	writers.Go(s.Guarded(func() { routes.AwaitMemberships(ctx) }))
	writers.Go(s.Guarded(func() { s.sendUpdates(ctx, routes) }))
	writers.Go(s.Guarded(func() { s.sendKeepAlives(ctx) }))
	s.guard(func() { s.stop(s.receive(routes)) })
	writers.Wait()
}

func (s *Session) receive(routes Routes) error {
	next := s.nextEstablished
	for {
		endOfRIB, more, err := routes.Receive(next)
		if endOfRIB != 0 {
			s.receiveEndOfRIB(endOfRIB)
		}
		if !more && err == nil {
			err = s.fill(s.holdTime)
		}
		if err != nil {
			return err
		}
	}
}

// nextEstablished returns the next message if it has been read already, and the state allows it.
func (s *Session) nextEstablished() ([]byte, error) {
	message, err := s.buffered()
	if message == nil {
		return nil, err
	}
	switch wire.TypeOf(message) {
	case wire.MsgOpen:
		return nil, unexpected(message, wire.SubInEstablished)
	case wire.MsgUpdate:
		s.hadUpdate = true
	}
	return message, nil
}

func (s *Session) receiveEndOfRIB(families wire.Families) {
	s.peer.mu.Lock()
	s.endOfRIB |= families
	s.peer.mu.Unlock()
	s.peer.owner.EndOfRIB(s, families)
}

// Unfinished returns the families whose End-of-RIB has yet to come.
func (s *Session) Unfinished() wire.Families {
	s.peer.mu.Lock()
	defer s.peer.mu.Unlock()
	return s.Families &^ s.endOfRIB
}

// sendUpdates encodes only when the socket has taken the last batch, so nothing queues for a slow peer.
func (s *Session) sendUpdates(ctx context.Context, routes Routes) {
	var w wire.UpdateWriter
	for ctx.Err() == nil {
		w.Reset()
		more := routes.NextMessages(&w)
		if len(w.Messages()) > 0 && !s.send(w.Messages()) {
			return
		}
		if !more {
			select {
			case <-ctx.Done():
			case <-routes.Changed():
			}
		}
	}
}

// sendKeepAlives never waits for the routes.
func (s *Session) sendKeepAlives(ctx context.Context) {
	if s.holdTime == 0 {
		return
	}
	ticker := time.NewTicker(s.holdTime / 3)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			s.send(wire.KeepAlive)
		}
	}
}

// send leaves a broken connection for the reader to report, which may find a NOTIFICATION before the break.
func (s *Session) send(b []byte) bool {
	err := s.write(b, cmp.Or(2*s.holdTime, defaultSendHoldTime))
	if errors.Is(err, errStalled) {
		s.stop(err)
	}
	return err == nil
}
