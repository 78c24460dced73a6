package vpn

import (
	"time"

	"sagw/internal/timers"
)

// Advance does one batch of the work that is due. Each part comes before those that read it.
func (v *VPN) Advance(now time.Time) {
	v.now = now
	v.rps.Advance(now)
	v.Settle(now)

	if v.progress.GivesUpOnBGP(now) {
		v.sources.GiveUpOnBGP()
	}
	v.exports.Advance(now)
	v.own.Advance(now)
	isHandoverOver := v.hosts.Advance(now)
	v.mark(changeIf(v.hasMembers != v.hosts.HaveMembers(), membersChanged))
	v.hasMembers = v.hosts.HaveMembers()
	electionAt, _ := v.election.Deadline()
	v.mark(changeIf(isHandoverOver || timers.HasCome(electionAt, now), electionIsDue))
	v.registrar.Advance(now)
	v.sources.Advance(now)
	v.tunnels.Advance(now)
	v.dr.Advance(now)
	v.fib.Advance(now)
	v.trees.Advance(now)
	v.pim.Advance(now)
	v.askAgainForRefusedRoutes()
}

// Deadline returns when Advance should next be called, if ever. It may lie in the past.
func (v *VPN) Deadline() (deadline time.Time, ok bool) {
	consider := func(at time.Time, isSet bool) {
		isEarliest := isSet && (!ok || at.Before(deadline))
		if isEarliest {
			deadline, ok = at, true
		}
	}
	consider(v.now, v.changes != 0)
	consider(v.rps.Deadline())
	consider(v.progress.Deadline())
	consider(v.exports.Deadline())
	consider(v.own.Deadline())
	consider(v.hosts.Deadline())
	consider(v.registrar.Deadline())
	consider(v.sources.Deadline())
	consider(v.tunnels.Deadline())
	consider(v.dr.Deadline())
	consider(v.fib.Deadline())
	consider(v.election.Deadline())
	consider(v.trees.Deadline())
	consider(v.pim.Deadline())
	consider(v.imports.askAt, !v.imports.askAt.IsZero())
	return deadline, ok
}

// Refilled reports whether every peer and host has had the time to repeat all that the previous run knew.
func (v *VPN) Refilled(now time.Time) bool {
	return v.config.Sources.ObserveOnly || v.progress.HasHeardSite(now, v.config.PIM != nil)
}

// Drained reports whether NextRoutes has given out every route that follows from what the VPN had learned by a time.
func (v *VPN) Drained(learnedBy time.Time) bool {
	isOwing := v.changes != 0 || v.sources.OwesRoutes(learnedBy) || v.trees.OwesRoutes() || !v.routes.IsEmpty()
	return !isOwing && !v.trees.AwaitsBGP()
}
