package rp

import (
	"net/netip"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/timers"
	"sagw/pim"
)

// A DR may know that we are the RP before we do: after our restart, or when a new mapping reaches it first. Its Register
// is stopped (RFC 7761 section 4.4.2), and it is then silent for up to a registerCycle. So the Register is kept for that
// long, and taken if the mapping comes.

const (
	// registerCycle is the longest that a DR waits between two Null-Registers (RFC 7761 section 4.4.1).
	registerCycle      = 95 * time.Second
	earlyRegisterBatch = 1024
)

type earlyRegister struct {
	from, to netip.Addr
	expires  time.Time
}

type earlyRegisters struct {
	kept     map[mcast.SG]earlyRegister
	inReview map[mcast.SG]earlyRegister // what is left of the review that is under way
	reviewAt time.Time                  // zero if none is planned
}

func (e *earlyRegisters) count() int { return len(e.kept) + len(e.inReview) }

func (e *earlyRegisters) keep(sg mcast.SG, r earlyRegister) {
	if e.kept == nil {
		e.kept = map[mcast.SG]earlyRegister{}
	}
	e.kept[sg] = r
	delete(e.inReview, sg)
}

func (e *earlyRegisters) planReview(at time.Time) {
	isSooner := e.reviewAt.IsZero() || at.Before(e.reviewAt)
	if isSooner && e.count() > 0 {
		e.reviewAt = at
	}
}

// registerWait is how long a DR that was stopped may stay silent. An operator whose DRs are quicker lowers the hold time.
func (r *Registrar) registerWait() time.Duration {
	return min(registerCycle, r.config.Sources.RegisterHoldTime)
}

// HaveRegistered reports whether every DR has had the time to register its sources, and none is still waiting.
func (r *Registrar) HaveRegistered(now, listeningSince time.Time) bool {
	awaitRPs := r.early.count() > 0
	willRetry := now.Before(r.rateExceededAt.Add(r.registerWait()))
	return timers.HasLasted(listeningSince, now, r.registerWait()) && !awaitRPs && !willRetry
}

// mayBecomeRP reports whether a mapping could yet make a Register acceptable.
func (r *Registrar) mayBecomeRP(sg mcast.SG, early earlyRegister) bool {
	_, isStatic := r.config.Sources.RPFor(sg.Group)
	return r.around.RPs.AreLearned() && !isStatic && r.permits(sg, early.from, r.rpAt(early.to))
}

// keepEarly is told of each Register that was sent to another address than the group's RP.
func (r *Registrar) keepEarly(now time.Time, p pim.Packet, sg mcast.SG) {
	early := earlyRegister{from: p.Source, to: p.Destination, expires: now.Add(r.registerWait())}
	if !r.mayBecomeRP(sg, early) {
		return
	}
	_, isKept := r.early.kept[sg]
	hasRoom := r.early.count() < r.config.Sources.MaxSources
	if isKept || hasRoom && r.allowsNewSource(now) {
		r.early.keep(sg, early)
		r.early.planReview(early.expires)
	}
}

// RPsChanged has the Registers that were kept looked at again.
func (r *Registrar) RPsChanged(now time.Time) { r.early.planReview(now) }

// Deadline returns when Advance should next be called. It may lie in the past.
func (r *Registrar) Deadline() (time.Time, bool) {
	if len(r.early.inReview) > 0 {
		return timers.AtOnce, true
	}
	return r.early.reviewAt, !r.early.reviewAt.IsZero()
}

// Advance takes the Registers whose mapping has come and forgets those that are too old, one batch at a time.
func (r *Registrar) Advance(now time.Time) {
	if len(r.early.inReview) == 0 && timers.HasCome(r.early.reviewAt, now) {
		r.early = earlyRegisters{inReview: r.early.kept}
	}

	reviewed := 0
	for sg, early := range r.early.inReview {
		delete(r.early.inReview, sg)
		r.review(now, sg, early)
		reviewed++
		if reviewed == earlyRegisterBatch {
			break
		}
	}
	if len(r.early.inReview) == 0 {
		r.early.inReview = nil // an empty map keeps its memory
	}
}

func (r *Registrar) review(now time.Time, sg mcast.SG, early earlyRegister) {
	if r.config.PIM == nil || timers.HasCome(early.expires, now) {
		return
	}
	p := pim.Packet{Source: early.from, Destination: early.to}
	rp := r.rpOf(sg.Group)

	why := r.check(p, sg, rp)
	switch {
	case why == drop.None:
		r.around.Sources.ReceiveRegister(now, sg, early.from, rp.Address, rp.Relayed(p)) // which counts what it refuses
	case why == drop.NotOurRP && r.mayBecomeRP(sg, early):
		r.early.keep(sg, early)
		r.early.planReview(now.Add(r.registerWait())) // not at its expiry, which would be one review for each
	}
}
