package meshgroup

import (
	"net/netip"
	"slices"
	"time"
)

// A gateway that starts cannot know which routes were withdrawn just before, and its C-RP may replay their SAs. So each
// gateway tells the others the RPs that it has lately announced. For EchoHoldTime after BGP has told all, a gateway takes
// any source with another site's RP for a withdrawn route.

// MaxRecentRPs bounds the RPs that a gateway tells the others.
const MaxRecentRPs = 32

// A recentRP is the RP of some of the table's unmarked routes, until EchoHoldTime after the last.
type recentRP struct {
	rp     [4]byte
	routes int
	until  time.Time // Advance sets it once there are no routes
}

type recentRPs struct {
	own        []recentRP
	hasChanged bool

	ofOthers    map[netip.Addr]bool // as they were when BGP had told all
	othersUntil time.Time           // Advance sets it
}

// RecentRPs returns the RPs for the GatewayUse that the owner announces.
func (t *Table) RecentRPs() (rps []netip.Addr) {
	for _, recent := range t.recent.own {
		rps = append(rps, netip.AddrFrom4(recent.rp))
	}
	slices.SortFunc(rps, netip.Addr.Compare)
	return rps
}

// RecentRPsChanged reports, once, that RecentRPs has changed.
func (t *Table) RecentRPsChanged() bool {
	hasChanged := t.recent.hasChanged
	t.recent.hasChanged = false
	return hasChanged
}

func (r *recentRPs) has(rp [4]byte) bool {
	return slices.ContainsFunc(r.own, func(recent recentRP) bool { return recent.rp == rp })
}

func (r *recentRPs) count(rp [4]byte, n int) {
	if n == 0 {
		return
	}
	for i := range r.own {
		if recent := &r.own[i]; recent.rp == rp {
			recent.routes, recent.until = max(recent.routes+n, 0), time.Time{}
			return
		}
	}
	if n > 0 && rp != [4]byte{} && len(r.own) < MaxRecentRPs {
		r.own, r.hasChanged = append(r.own, recentRP{rp: rp, routes: n}), true
	}
}

// noteOtherSitesRPs leaves out the RPs that this site uses too.
func (t *Table) noteOtherSitesRPs() {
	others, ours := map[netip.Addr]bool{}, t.RecentRPs()
	for address, use := range t.gateways.current {
		if t.servesOurSite(address.Address, &use) {
			ours = append(ours, use.RecentRPs...)
			continue
		}
		for _, rp := range use.RecentRPs {
			others[rp] = true
		}
	}
	for _, rp := range ours {
		delete(others, rp)
	}
	t.recent.ofOthers, t.recent.othersUntil = others, time.Time{}
	t.forgetPrecedent()
}

func (r *recentRPs) advance(now time.Time, hold time.Duration) {
	isOver := func(until *time.Time) bool {
		if until.IsZero() {
			*until = now.Add(hold)
		}
		return !until.After(now)
	}
	for i := len(r.own) - 1; i >= 0; i-- {
		if r.own[i].routes == 0 && isOver(&r.own[i].until) {
			r.own, r.hasChanged = slices.Delete(r.own, i, i+1), true
		}
	}
	if len(r.ofOthers) > 0 && isOver(&r.othersUntil) {
		r.ofOthers = nil
	}
}

// deadlines yields the zero time for a timer that Advance has yet to set.
func (r *recentRPs) deadlines(yield func(time.Time)) {
	for _, recent := range r.own {
		if recent.routes == 0 {
			yield(recent.until)
		}
	}
	if len(r.ofOthers) > 0 {
		yield(r.othersUntil)
	}
}
