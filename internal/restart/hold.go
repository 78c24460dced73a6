package restart

import (
	"slices"
	"time"

	"sagw/internal/timers"
)

// staleGrace lets the other PEs answer what End-of-RIB changes for them, before the kernel's old state goes.
const staleGrace = 3 * time.Second

// A VPN is one that learns again what its previous run knew.
type VPN interface {
	// Refilled reports whether every peer and host has had the time to repeat itself.
	Refilled() bool
	// Drained reports whether the BGP table has every route that follows from what the VPN had learned by a time.
	Drained(learnedBy time.Time) bool
}

// Limits bound a Hold, from its start.
type Limits struct {
	Refill time.Duration
	// Stale is how long the peers keep a restarting gateway's routes. After that none is left to protect.
	Stale time.Duration
}

// ForOneVPN returns the limits for a VPN that restarts alone. Its sessions stay up, so its peers send nothing at once, but
// only as their refreshes come due.
func (l Limits) ForOneVPN() Limits {
	const slowestRefresh = 150 * time.Second // of SAs, Registers and RP mappings, with a margin
	l.Refill = max(l.Refill, slowestRefresh)
	return l
}

// An Action is what the owner of a Hold is to do now.
type Action uint8

// The actions. The last two come once each, in this order.
const (
	Wait        Action = iota
	EndRoutes          // let the routes of the previous run go that this one has not announced
	CleanKernel        // likewise for what it left in the kernel
)

// A Hold keeps the previous run's routes and flows until some VPNs have refilled from their peers, and then drained into the
// BGP table. An earlier End-of-RIB would make peers purge routes that are about to be announced again (RFC 4724 section 4.2).
type Hold struct {
	started    time.Time
	refilledAt time.Time // zero until then
	undrained  []VPN
	cleanAt    time.Time // zero until EndRoutes
}

// NewHold starts one.
func NewHold(now time.Time) *Hold { return &Hold{started: now} }

// Again is for VPNs that have lost their state once more. The limits of a hold that still keeps routes run on, so that a VPN
// which fails again and again cannot keep them for ever.
func (h *Hold) Again(now time.Time) {
	if h.cleanAt.IsZero() {
		now = h.started
	}
	*h = Hold{started: now}
}

// Advance is to be called every so often, until it returns CleanKernel.
func (h *Hold) Advance(now time.Time, limits Limits, bgp BGP, vpns []VPN) Action {
	switch {
	case timers.HasCome(h.cleanAt, now):
		return CleanKernel
	case !h.cleanAt.IsZero(), !h.hasRefilled(now, limits, bgp, vpns), !h.hasDrained(now, limits, bgp):
		return Wait
	}
	h.cleanAt = now.Add(staleGrace)
	return EndRoutes
}

func (h *Hold) hasRefilled(now time.Time, limits Limits, bgp BGP, vpns []VPN) bool {
	if !h.refilledAt.IsZero() {
		return true
	}
	stopsWaiting := now.Sub(h.started) >= limits.Refill
	isEmpty := func(v VPN) bool { return !v.Refilled() }
	if !stopsWaiting && (!bgp.IsComplete || slices.ContainsFunc(vpns, isEmpty)) {
		return false
	}
	h.refilledAt, h.undrained = now, slices.Clone(vpns)
	return true
}

func (h *Hold) hasDrained(now time.Time, limits Limits, bgp BGP) bool {
	h.undrained = slices.DeleteFunc(h.undrained, func(v VPN) bool { return v.Drained(h.refilledAt) })
	peersHaveGivenUp := now.Sub(h.started) >= limits.Stale
	// What is left to drain are MCAST-VPN routes, and the VPNs would wait in vain for a peer that speaks that.
	noPeerHasMVPN := bgp.IsComplete && !bgp.AnyHasTold && bgp.HasRunningPeers
	return len(h.undrained) == 0 || peersHaveGivenUp || noPeerHasMVPN
}
