package meshgroup

import (
	"cmp"
	"net/netip"
	"reflect"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/meshgroup/internal/echo"
)

// An entry's origins are walked on every change, so no peer may lengthen the list without end.
const (
	maxRPsPerPeer = 8
	maxRoutes     = 128
)

// An Allowance is how many sources one party holds, and how many it may. With only those two set it is the VPN's.
type Allowance struct {
	Held, Max int
	Peer      netip.Addr // set for an MSDP peer's
	Limit     int        // counts Config.Limits from 1
	Address   netip.Addr // the source or group, under a Limit that is per source or group
}

// limits counts the site's own sources under each Limit.
type limits struct {
	counted slab.Set
	usage   []usage // by Limit
}

type usage struct {
	held       map[netip.Addr]int
	nearlyFull map[netip.Addr]struct{}
}

// holder returns whose allowance a source uses, if the limit applies to it.
func (l *Limit) holder(sg SG) (holder netip.Addr, applies bool) {
	applies = covers(l.Sources, sg.Source) && covers(l.Groups, sg.Group)
	switch l.Per {
	case PerSource:
		holder = sg.Source
	case PerGroup:
		holder = sg.Group
	case PerLimit:
	}
	return holder, applies
}

// configureLimits starts the counts anew if they no longer fit. The pass that applies the policy fills them.
func (t *Table) configureLimits(old *Config) {
	if reflect.DeepEqual(old.Limits, t.config.Limits) && old.WarnPercent == t.config.WarnPercent {
		return
	}
	t.limits = limits{}
	for range t.config.Limits {
		t.limits.usage = append(t.limits.usage, usage{map[netip.Addr]int{}, map[netip.Addr]struct{}{}})
	}
}

// checkLimits says why an entry has no room for another origin. One that may be an echo uses up none of the site's
// allowance.
func (t *Table) checkLimits(id slab.ID, sg SG, attrs *originAttrs) Reason {
	e := &t.entries.At(id).Value
	if e.kinds == 0 && t.sources >= t.config.MaxSources {
		return drop.VPNLimit
	}
	if e.kinds == 0 && attrs.verdict == echo.Hold && t.held >= t.config.MaxSources {
		return drop.Echo // it does not count as a source, and no route bounds its kind
	}
	if attrs.kind == MSDP {
		_, rps := t.findOrigin(e, func(old *originAttrs) bool { return old.peer == attrs.peer && old.rp() != attrs.rp() })
		if attrs.verdict == echo.Announce && attrs.peer.sources >= attrs.peer.MaxSources {
			return drop.PeerLimit
		}
		if rps >= maxRPsPerPeer {
			return drop.OriginLimit
		}
	}
	if attrs.isSiteSource() && t.exceedsLimit(id, sg) {
		return drop.PrefixLimit
	}
	return drop.None
}

func (attrs *originAttrs) isSiteSource() bool {
	return attrs.isLocal() && attrs.verdict == echo.Announce
}

func (t *Table) exceedsLimit(id slab.ID, sg SG) bool {
	for i := range t.config.Limits {
		limit := &t.config.Limits[i]
		holder, applies := limit.holder(sg)
		if applies && t.limits.usage[i].held[holder] >= limit.MaxSources {
			return !t.limits.counted.Has(id)
		}
	}
	return false
}

// countUnderLimits follows a change to an entry's origins.
func (t *Table) countUnderLimits(id slab.ID, s *survey) {
	if len(t.config.Limits) == 0 {
		return
	}
	counts := slices.ContainsFunc(s.local, (*originAttrs).isSiteSource)
	if counts == t.limits.counted.Has(id) {
		return
	}
	change := -1
	if counts {
		change = +1
		t.limits.counted.Add(id)
	} else {
		t.limits.counted.Remove(id)
	}
	for i := range t.config.Limits {
		holder, applies := t.config.Limits[i].holder(s.sg)
		if applies {
			t.changeUsage(i, holder, change)
		}
	}
}

func (t *Table) changeUsage(limit int, holder netip.Addr, change int) {
	u := t.limits.usage[limit]
	u.held[holder] += change
	a := t.limitAllowance(limit, holder)
	if a.Held == 0 {
		delete(u.held, holder)
	}
	if t.isNearlyFull(a.Held, a.Max) {
		u.nearlyFull[holder] = struct{}{}
	} else {
		delete(u.nearlyFull, holder)
	}
	if change > 0 && t.reachesThreshold(a.Held, a.Max) {
		t.hooks.NearlyFull(a)
	}
}

func (t *Table) vpnAllowance() Allowance { return Allowance{Held: t.sources, Max: t.config.MaxSources} }

// hasOwnLimit is false if the VPN's allowance says as much as the peer's.
func (p *peer) hasOwnLimit(c *Config) bool { return p.MaxSources < c.MaxSources }

func (p *peer) allowance() Allowance {
	return Allowance{Held: p.sources, Max: p.MaxSources, Peer: p.Address}
}

func (t *Table) limitAllowance(limit int, holder netip.Addr) Allowance {
	return Allowance{Held: t.limits.usage[limit].held[holder], Max: t.config.Limits[limit].MaxSources, Limit: limit + 1, Address: holder}
}

func (t *Table) isNearlyFull(held, limit int) bool {
	return t.config.WarnPercent > 0 && held > 0 && held*100 >= limit*t.config.WarnPercent
}

// reachesThreshold reports whether the hook is to be told of an allowance that has just gained a source.
func (t *Table) reachesThreshold(held, limit int) bool {
	return t.hooks.NearlyFull != nil && t.isNearlyFull(held, limit) && !t.isNearlyFull(held-1, limit)
}

// NearlyFull returns how many allowances are filled to WarnPercent or more, and some of them: the VPN's, the peers',
// and a few under each Limit.
func (t *Table) NearlyFull() (some []Allowance, count int) {
	const perLimit = 8
	some = append(some, t.vpnAllowance())
	for _, p := range t.peers {
		if p.hasOwnLimit(&t.config) {
			some = append(some, p.allowance())
		}
	}
	some = slices.DeleteFunc(some, func(a Allowance) bool { return !t.isNearlyFull(a.Held, a.Max) })
	count = len(some)

	for limit, u := range t.limits.usage {
		count += len(u.nearlyFull)
		start := len(some)
		for holder := range u.nearlyFull {
			if len(some) == start+perLimit {
				break
			}
			some = append(some, t.limitAllowance(limit, holder))
		}
		slices.SortFunc(some[start:], func(a, b Allowance) int { return cmp.Or(b.Held-a.Held, a.Address.Compare(b.Address)) })
	}
	return some, count
}
