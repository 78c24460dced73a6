package bgp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/nudge"
)

const (
	// openTime bounds the handshake. RFC 4271 suggests four minutes, which only helps a peer that holds connections idle.
	openTime = 30 * time.Second
	// defaultSendHoldTime is for sessions without a hold time (RFC 9687 section 6).
	defaultSendHoldTime = 8 * time.Minute

	bytesPerHold = 16 << 10
)

// A session is one connection to a peer, from its first byte.
type session struct {
	transport
	peer    *peer
	rib     *rib
	inbound bool
	stop    context.CancelCauseFunc

	// Guarded by the peer's lock.
	state    State
	endOfRIB wire.Families // received

	// Set once the OPENs are exchanged.
	ours, theirs *wire.Open
	families     wire.Families
	holdTime     time.Duration
	sender       wire.Sender
	out          *exporter
	wake         chan struct{} // out has work

	hadUpdate bool
	update    wire.Update
	latest    latestAttrs
}

func (s *session) graceful() bool { return s.ours.Graceful && s.theirs.Graceful }

func unexpected(message []byte, subcode uint8) error {
	return wire.Notify(wire.CodeFSM, subcode, nil, fmt.Sprint("unexpected ", wire.TypeOf(message))) // RFC 6608
}

// handshake runs OpenSent and OpenConfirm.
func (s *session) handshake() error {
	if err := s.exchangeOpens(); err != nil {
		return err
	}
	s.negotiate()
	if err := s.peer.resolveCollision(s); err != nil {
		return err
	}
	return s.exchangeKeepAlives()
}

func (s *session) exchangeOpens() error {
	s.ours = s.peer.open()
	if err := s.write(s.ours.Encode(), openTime); err != nil {
		return err
	}

	message, err := s.read(openTime)
	if err != nil {
		return err
	}
	if wire.TypeOf(message) != wire.MsgOpen {
		return unexpected(message, wire.SubInOpenSent)
	}
	s.theirs, err = wire.ParseOpen(message)
	if err != nil {
		return err
	}
	return s.theirs.Check(s.ours, s.peer.config.ASN)
}

// negotiate sets what follows from the two OPENs.
func (s *session) negotiate() {
	s.families = s.ours.Families & s.theirs.Families
	s.holdTime = min(s.ours.HoldTime, s.theirs.HoldTime)
	config, peerAS := &s.peer.speaker.config, s.peer.config.ASN
	s.sender = wire.Sender{
		Address: s.peer.config.Address, RouterID: s.theirs.RouterID,
		External: config.localAS().IsExternal(peerAS), FourOctet: s.theirs.FourOctet,
		OtherMember: config.localAS().IsOtherMember(peerAS), ForeignAS: s.peer.source.foreignAS,
	}
}

func (s *session) exchangeKeepAlives() error {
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
func (s *session) interruptWhenDone(ctx context.Context) (closeConn func()) {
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
	return s.guarded(func() {
		<-interrupted
		s.close(context.Cause(ctx))
	})
}

// serve runs the Established state until ctx ends.
func (s *session) serve(ctx context.Context) {
	s.startExport()
	defer s.stopExport()
	if s.families.Has(wire.RTConstraint) {
		patience := time.AfterFunc(syncTime, s.guarded(s.stopAwaitingWanters))
		defer patience.Stop()
	}

	var writers sync.WaitGroup
	writers.Go(s.guarded(func() { s.awaitDemands(ctx) }))
	writers.Go(s.guarded(func() { s.sendUpdates(ctx) }))
	writers.Go(s.guarded(func() { s.sendKeepAlives(ctx) }))
	s.guard(func() { s.stop(s.receive()) })
	writers.Wait()
}

// startExport makes the session a follower of the table.
func (s *session) startExport() {
	config, r := &s.peer.speaker.config, s.rib
	s.wake = make(chan struct{}, 1)
	s.out = &exporter{
		follower: follower{signal: func() { nudge.Send(s.wake) }, walk: 1},
		Audience: wire.Audience{
			LocalAS: s.ours.ASN, PeerAS: s.theirs.ASN, ClusterID: config.ClusterID,
			External: s.sender.External, OtherMember: s.sender.OtherMember, FourOctet: s.sender.FourOctet,
		},
		source: &s.peer.source, address: s.sender.Address, routerID: s.sender.RouterID, awaitsDemands: true,
		families: s.families, wideHop: s.theirs.ExtendedNextHop, canRefresh: s.theirs.Refresh,
	}
	if s.families.Has(wire.RTConstraint) {
		s.out.constraint = newConstraint(config.NextHop)
	}

	r.mu.Lock()
	defer r.unlock()
	s.out.holdEndOfRIB = s.graceful() && s.peer.speaker.restarting.Load()
	r.sessions = append(r.sessions, s.out)
	if r.border != nil {
		s.out.source.constraint = s.out.constraint
	}
	wantsEverything := s.out.constraint == nil && s.families&(wire.MVPNFamilies|wire.VPNFamilies) != 0
	if wantsEverything {
		s.out.awaitsRoutes = r.addDemand(s.out.source, defaultMembership, demand{})
	}
}

func (s *session) stopExport() {
	r := s.rib
	r.locked(func() {
		r.sessions = slices.DeleteFunc(r.sessions, func(e *exporter) bool { return e == s.out })
	})
	r.unfollow(&s.out.follower)
}

func (s *session) receive() error {
	for {
		endOfRIB, more, err := s.receiveBuffered()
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

// receiveBuffered handles some of the messages that have been read in one hold of the table's lock. It stops at an
// End-of-RIB.
func (s *session) receiveBuffered() (endOfRIB wire.Families, more bool, err error) {
	s.rib.mu.Lock()
	defer s.rib.unlock()
	for room := bytesPerHold; room > 0; {
		message, err := s.buffered()
		if message == nil {
			return 0, false, err
		}
		room -= len(message)
		switch wire.TypeOf(message) {
		case wire.MsgUpdate:
			s.hadUpdate = true
			if err := s.receiveUpdate(message); err != nil {
				return 0, false, err
			}
			if s.update.EndOfRIB != 0 {
				return s.update.EndOfRIB, true, nil
			}
		case wire.MsgRouteRefresh:
			if f, ok := wire.ParseRouteRefresh(message); ok && s.families.Has(f) { // RFC 2918 section 4
				s.refresh(f)
			}
		case wire.MsgOpen:
			return 0, false, unexpected(message, wire.SubInEstablished)
		}
	}
	return 0, true, nil
}

func (s *session) refresh(f wire.Family) {
	if f == wire.RTConstraint {
		s.out.constraint.requests.resend = true
	}
	s.out.rewalk(wire.Families(0).With(f))
}

func (s *session) receiveEndOfRIB(families wire.Families) {
	if families.Has(wire.RTConstraint) {
		s.constraintComplete()
	}
	s.peer.endOfRIB(s, families)
}

// sendUpdates encodes only when the socket has taken the last batch, so nothing queues for a slow peer.
func (s *session) sendUpdates(ctx context.Context) {
	var w wire.UpdateWriter
	for ctx.Err() == nil {
		w.Reset()
		more := s.rib.nextMessages(s.out, &w)
		if len(w.Messages()) > 0 && !s.send(w.Messages()) {
			return
		}
		if !more {
			select {
			case <-ctx.Done():
			case <-s.wake:
			}
		}
	}
}

// sendKeepAlives never takes the table's lock.
func (s *session) sendKeepAlives(ctx context.Context) {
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
func (s *session) send(b []byte) bool {
	err := s.write(b, cmp.Or(2*s.holdTime, defaultSendHoldTime))
	if errors.Is(err, errStalled) {
		s.stop(err)
	}
	return err == nil
}
