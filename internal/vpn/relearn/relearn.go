// Package relearn says how far a VPN has got in learning again what its previous run knew: from BGP, and from the peers,
// routers and hosts at its site.
package relearn

import (
	"time"

	"sagw/internal/fib"
	"sagw/internal/timers"
)

const (
	// LongestRestart outlasts a peer's graceful restart.
	LongestRestart = 10 * time.Minute
	// rpLearningTime is BS_Timeout (RFC 5059 section 5). BSRs and mapping agents send every 60 s, so one message may be lost.
	rpLearningTime = 130 * time.Second
	// rejoinTime lets a neighbour hear our new generation ID and repeat its Joins (RFC 7761 sections 4.3.1 and 4.5.5).
	rejoinTime = 10 * time.Second
)

// Surroundings is what a Progress reads.
type Surroundings struct {
	PIM   interface{ ListeningSince() time.Time }
	Hosts interface{ HaveAnswered(now time.Time) bool }
	MSDP  interface{ HaveSentAll(now time.Time) bool }
	RPs   interface{ AreLearned() bool }
	DRs   interface {
		HaveRegistered(now, listeningSince time.Time) bool
	}
	FIB *fib.Table
}

// A Progress starts with nothing heard.
type Progress struct {
	around       Surroundings
	hasAllRoutes bool
	giveUpAt     time.Time // zero unless BGP has been lost
}

// New returns the progress of a VPN that has just started.
func New(around Surroundings) *Progress { return &Progress{around: around} }

// SetBGPSynced records whether a BGP peer has sent all its routes.
func (p *Progress) SetBGPSynced(now time.Time, synced bool) {
	p.hasAllRoutes, p.giveUpAt = synced, time.Time{}
	if !synced {
		p.giveUpAt = now.Add(LongestRestart)
	}
}

// HasAllRoutes returns what SetBGPSynced was told.
func (p *Progress) HasAllRoutes() bool { return p.hasAllRoutes }

// Deadline returns when GivesUpOnBGP should next be called.
func (p *Progress) Deadline() (time.Time, bool) { return p.giveUpAt, !p.giveUpAt.IsZero() }

// GivesUpOnBGP reports, once, that BGP has been away for so long that no peer keeps the VPN's routes.
func (p *Progress) GivesUpOnBGP(now time.Time) bool {
	isDue := timers.HasCome(p.giveUpAt, now)
	if isDue {
		p.giveUpAt = time.Time{}
	}
	return isDue
}

// HasHeardSite reports whether every peer, host and, if the VPN has PIM, router has had the time to repeat itself.
func (p *Progress) HasHeardSite(now time.Time, hasPIM bool) bool {
	awaitsRouters := hasPIM && !p.hasHeardRouters(now)
	return !awaitsRouters && p.around.Hosts.HaveAnswered(now) && p.around.MSDP.HaveSentAll(now)
}

// hasHeardRouters reports whether the site's routers have had the time to repeat their Registers, Joins and RP mappings.
func (p *Progress) hasHeardRouters(now time.Time) bool {
	since := p.around.PIM.ListeningSince()
	awaitsRPs := p.around.RPs.AreLearned() && !timers.HasLasted(since, now, rpLearningTime)
	return !awaitsRPs && p.around.DRs.HaveRegistered(now, since)
}

// AwaitsReceivers reports whether the kernel's adopted flows may have receivers, here or at another site, that have yet to say so.
func (p *Progress) AwaitsReceivers(now time.Time) bool {
	if !p.around.FIB.Kernel.HasAdopted {
		return false
	}
	hasHeardRouters := timers.HasLasted(p.around.PIM.ListeningSince(), now, rejoinTime)
	return !hasHeardRouters || !p.around.Hosts.HaveAnswered(now) || !p.hasAllRoutes
}
