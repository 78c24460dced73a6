package senders

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
)

// The timer values of RFC 7761 section 4.11.
const (
	suppressionTime = 60 * time.Second
	probeTime       = 5 * time.Second
)

// pauseTime is how long the kernel keeps the packets of a sender that has exceeded the encapsulation rate.
const pauseTime = time.Second

// A State says how a sender's RP is told of it.
type State uint8

// The states. Join, Prune and JoinPending are those of the RFC.
const (
	Unproven State = iota // no packet has come that a router could forward
	Join
	Prune
	JoinPending
	OwnRP
	NoRP
	KeptAtSite // the RP is across the core, which the boundary does not let the flow cross
	NoAddress  // to send Registers from
)

// String returns the state's name in JSON.
func (s State) String() string {
	return [...]string{"waiting", "registering", "stopped", "probing", "own_rp", "waiting", "waiting", "waiting"}[s]
}

// WantsPackets reports whether the kernel should hand a flow's packets over. That is also how a new sender is noticed in
// a flow that has an entry already.
func (t *Table) WantsPackets(iface string, sg mcast.SG) bool {
	s := t.find(sg)
	if s == nil {
		return !t.isFull() && t.couldRegister(iface, sg)
	}
	return (s.State == Unproven || s.State == Join) && !s.isPaused
}

// ReceivePacket takes a packet that the kernel has handed over, as it is to be forwarded. It is nil if it cannot be.
func (t *Table) ReceivePacket(now time.Time, iface string, sg mcast.SG, packet []byte) {
	t.now = now
	s := t.admit(iface, sg)
	switch {
	case s == nil:
		t.around.Changed(sg) // so that no more come
	case !s.isProven:
		t.prove(s)
		t.register(s, packet)
	case s.State == Join && !s.isPaused:
		t.register(s, packet)
	}
}

func (t *Table) prove(s *sender) {
	s.isProven = true
	t.start(s)
}

// start is the transition for both "CouldRegister -> True" and "RP changed".
func (t *Table) start(s *sender) {
	var isOurs bool
	s.RP, isOurs = t.around.RP(s.Group)
	t.timers.Stop(&s.registerStop)
	switch {
	case !s.RP.IsValid():
		t.enter(s, NoRP)
		t.holdUp(s, drop.SenderWithoutRP)
	case isOurs:
		t.enter(s, OwnRP)
	case t.isKeptFromRP(s, s.RP):
		t.enter(s, KeptAtSite)
		t.holdUp(s, drop.Boundary)
	case !t.around.HasAddress(&s.Sender):
		t.enter(s, NoAddress)
		t.holdUp(s, drop.NoRegisterAddress)
	default:
		t.enter(s, Join)
	}
}

func (t *Table) enter(s *sender, state State) {
	s.State, s.Reason, s.isPaused = state, drop.None, false
	t.around.Changed(s.SG)
}

func (t *Table) holdUp(s *sender, why drop.Reason) {
	if s.Reason != why {
		s.Reason = why
		t.around.Dropped(&s.Sender, why)
	}
}

func (t *Table) register(s *sender, packet []byte) {
	isEncapsulated := s.State == Join && packet != nil
	switch {
	case s.State == NoRP, s.State == KeptAtSite, s.State == NoAddress:
		return
	case isEncapsulated && !t.takeTurn():
		t.pause(s)
		packet = nil // the RP must hear of it all the same
	case isEncapsulated:
		s.Registers++
	}
	t.around.Register(t.now, &s.Sender, packet)
}

func (t *Table) takeTurn() bool { return t.limiter == nil || t.limiter.AllowN(t.now, 1) }

// pause spares the process the packets that it would only drop. In the Join state the Register-Stop Timer is free for that.
func (t *Table) pause(s *sender) {
	s.isPaused = true
	t.timers.Set(&s.registerStop, t.now.Add(pauseTime))
	t.around.Changed(s.SG)
	t.around.Dropped(&s.Sender, drop.EncapsulationRate)
}

// stillLives is called at each check that a sender outlives.
func (t *Table) stillLives(s *sender, hasSent bool) {
	switch {
	case s.State == Unproven && hasSent:
		t.holdUp(s, drop.SenderTTL) // the kernel counts such packets, and forwards them nowhere
	case s.State == OwnRP, s.State == Join && !t.around.GetsPackets(s.Group):
		t.around.Register(t.now, &s.Sender, nil)
	}
}

// follow applies a change of DR, route or RP to one sender.
func (t *Table) follow(s *sender) {
	if !t.couldRegister(s.Interface, s.SG) {
		t.remove(s)
		return
	}
	rp, isOurs := t.around.RP(s.Group)
	isKept := !isOurs && t.isKeptFromRP(s, rp)
	lacksAddress := rp.IsValid() && !isKept && !t.around.HasAddress(&s.Sender)
	hasChanged := rp != s.RP || isOurs != (s.State == OwnRP) || isKept != (s.State == KeptAtSite) || lacksAddress != (s.State == NoAddress)
	s.RP = rp
	if s.isProven && hasChanged {
		t.start(s)
		t.register(s, nil) // its next packet may be minutes away
	}
}

// RouterStarted has each stopped sender probed within 2 s, since that router may be its RP.
func (t *Table) RouterStarted(at time.Time) {
	if !at.After(t.lastRouterStart) {
		return
	}
	t.lastRouterStart = at
	for _, group := range t.byGroup {
		for _, s := range group {
			soon := at.Add(time.Second + rand.N(time.Second))
			if s.State == Prune && soon.Before(s.registerStop.At()) {
				t.timers.Set(&s.registerStop, soon)
			}
		}
	}
}

// ReceiveStop takes a Register-Stop. An unspecified source stands for every source of the group.
func (t *Table) ReceiveStop(now time.Time, from netip.Addr, sg mcast.SG) {
	t.now = now
	if !sg.Source.IsUnspecified() {
		t.stop(t.find(sg), from)
		return
	}
	for _, s := range t.byGroup[sg.Group] {
		t.stop(s, from)
	}
}

// stop heeds only the RP, or anybody could cut a source off (RFC 7761 section 6.2).
func (t *Table) stop(s *sender, from netip.Addr) {
	isStoppable := s != nil && (s.State == Join || s.State == JoinPending)
	if isStoppable && from == s.RP {
		t.enter(s, Prune)
		t.timers.Set(&s.registerStop, t.now.Add(suppressionTime/2+rand.N(suppressionTime)-probeTime))
	}
}

func (t *Table) registerStopTimerFired(s *sender) {
	switch s.State {
	case Prune:
		s.State = JoinPending
		t.timers.Set(&s.registerStop, t.now.Add(probeTime))
		t.around.Register(t.now, &s.Sender, nil)
	case JoinPending:
		t.enter(s, Join)
	default: // a pause is over
		t.enter(s, s.State)
	}
}
