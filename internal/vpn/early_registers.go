package vpn

import (
	"net/netip"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/pim"
)

// A DR may know that we are the RP before we do: after our restart, or when a new mapping reaches it first. Its Register
// is stopped (RFC 7761 section 4.4.2), and it is then silent for up to a registerCycle. So the Register is kept for that
// long, and taken if the mapping comes.

const earlyRegisterBatch = 1024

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

func (e *earlyRegisters) deadline(now time.Time) (time.Time, bool) {
	if len(e.inReview) > 0 {
		return now, true
	}
	return e.reviewAt, !e.reviewAt.IsZero()
}

// registerWait is how long a DR that was stopped may stay silent. An operator whose DRs are quicker lowers the hold time.
func (v *VPN) registerWait() time.Duration {
	return min(registerCycle, v.config.Sources.RegisterHoldTime)
}

// mayBecomeRP reports whether a mapping could yet make a Register acceptable.
func (v *VPN) mayBecomeRP(sg mcast.SG, r earlyRegister) bool {
	_, isStatic := v.config.Sources.RPFor(sg.Group)
	return discoveryOf(v.config).IsOn() && !isStatic && v.permitsRegister(sg, r.from, v.rpAt(r.to))
}

// keepEarlyRegister is told of each Register that was sent to another address than the group's RP.
func (v *VPN) keepEarlyRegister(p pim.Packet, sg mcast.SG) {
	early := &v.rps.early
	r := earlyRegister{from: p.Source, to: p.Destination, expires: v.now.Add(v.registerWait())}
	if !v.mayBecomeRP(sg, r) {
		return
	}
	_, isKept := early.kept[sg]
	hasRoom := early.count() < v.config.Sources.MaxSources
	if isKept || hasRoom && v.allowsNewRegister() {
		early.keep(sg, r)
		early.planReview(r.expires)
	}
}

// reviewEarlyRegisters takes those whose mapping has come and forgets those that are too old, one batch at a time.
func (v *VPN) reviewEarlyRegisters() {
	early := &v.rps.early
	if len(early.inReview) == 0 && hasCome(early.reviewAt, v.now) {
		*early = earlyRegisters{inReview: early.kept}
	}

	reviewed := 0
	for sg, r := range early.inReview {
		delete(early.inReview, sg)
		v.reviewEarlyRegister(sg, r)
		reviewed++
		if reviewed == earlyRegisterBatch {
			break
		}
	}
	if len(early.inReview) == 0 {
		early.inReview = nil // an empty map keeps its memory
	}
}

func (v *VPN) reviewEarlyRegister(sg mcast.SG, r earlyRegister) {
	if v.config.PIM == nil || hasCome(r.expires, v.now) {
		return
	}
	p := pim.Packet{Source: r.from, Destination: r.to}
	address, _ := v.rpFor(sg.Group)
	rp := v.rpAt(address)

	why := v.checkRegister(p, sg, rp)
	switch {
	case why == drop.None:
		v.sources.ReceiveRegister(v.now, sg, r.from, address, rp.Relayed(p)) // which counts what it refuses
	case why == drop.NotOurRP && v.mayBecomeRP(sg, r):
		v.rps.early.keep(sg, r)
		v.rps.early.planReview(v.now.Add(v.registerWait())) // not at its expiry, which would be one review for each
	}
}
