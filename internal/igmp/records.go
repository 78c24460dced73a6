package igmp

import (
	"net/netip"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
)

// This file holds the tables of RFC 3376 section 6.4, which RFC 3810 section 7.4 repeats.

// receiveRecord applies one record of a host that speaks a version.
func (r *Router) receiveRecord(l *link, from netip.Addr, version Version, record Record) {
	if !r.admits(from, version, &record) {
		return
	}
	g := l.groups[record.Group]
	if g == nil {
		g = r.addGroup(l, record.Group)
	}

	u := update{Router: r, group: g, from: from, expiry: r.now.Add(r.membershipInterval(l))}
	switch {
	case record.Type != IsExclude:
	case version == V1:
		g.v1HostUntil = u.expiry
	case version == V2:
		g.v2HostUntil = u.expiry
	}
	u.apply(record)
	r.removeIfEmpty(g)
}

// admits reports whether a record is of a known type, and for a group that may be routed in the way that it asks for.
func (r *Router) admits(from netip.Addr, version Version, record *Record) bool {
	group := mcast.SG{Group: record.Group}
	asksForAnySource := record.Type == IsExclude || record.Type == ToExclude
	switch {
	case record.Type < IsInclude || record.Type > Block: // RFC 3376 section 4.2.12
		return false
	case !record.Group.IsMulticast() || record.Group.Is4In6():
		r.hooks.Dropped(from, group, drop.BadGroup)
		return false
	case staysOnLink(record.Group): // every host reports some
		return false
	case !r.hooks.IsSSM(record.Group):
		return true
	case asksForAnySource: // RFC 4604 sections 3.1 and 3.5
		r.hooks.Dropped(from, group, drop.SSMNeedsSource)
		return false
	}
	return version == V3 // section 3.7
}

func staysOnLink(group netip.Addr) bool {
	const linkLocalScope = 2
	if group.Is4() {
		return group.IsLinkLocalMulticast()
	}
	return group.As16()[1]&0x0f <= linkLocalScope
}

// An update is one record at work on its group.
type update struct {
	*Router
	group  *group
	from   netip.Addr
	expiry time.Time // of what the record asks for
}

func (u *update) apply(record Record) {
	// An old host cannot answer for single sources, and one of V1 is too slow to answer a Leave (section 7.3.2).
	oldest := min(u.group.compatibility(u.now), u.version(u.group.link))
	sources := record.Sources

	switch record.Type {
	case IsInclude, Allow:
		u.include(sources)
	case IsExclude:
		u.exclude(sources, u.expiry)
	case ToInclude:
		if oldest > V1 {
			u.changeToInclude(sources)
		}
	case ToExclude:
		if oldest < V3 {
			sources = nil
		}
		u.exclude(sources, u.group.timer.At())
		u.querySources(u.group, sources)
	case Block:
		if oldest == V3 {
			u.block(sources)
		}
	}
}

// include is the action "(A)=GMI".
func (u *update) include(addresses []netip.Addr) {
	g := u.group
	for _, address := range addresses {
		s := u.findOrAdd(address)
		if s != nil {
			g.reporter = u.from
			u.timers.Set(&s.timer, u.expiry)
			u.name(g, s)
		}
	}
}

func (u *update) changeToInclude(addresses []netip.Addr) {
	g := u.group
	u.include(addresses)

	listed := setOf(addresses)
	var others []netip.Addr
	for address := range g.sources {
		if !listed[address] {
			others = append(others, address)
		}
	}
	u.querySources(g, others)
	u.queryGroup(g)
}

// exclude takes IS_EX and TO_EX. If the group was in EXCLUDE mode, another host may want the sources that are new to the
// list, so they are forwarded until a time.
func (u *update) exclude(addresses []netip.Addr, until time.Time) {
	g := u.group
	wasExcluding := g.excludes
	if !wasExcluding && u.isFull() {
		u.hooks.Dropped(u.from, mcast.SG{Group: g.address}, drop.MembershipLimit)
		return
	}
	g.reporter = u.from
	u.setExcludes(g, true)
	u.timers.Set(&g.timer, u.expiry)
	u.deleteAllBut(setOf(addresses))

	for _, address := range addresses {
		if wasExcluding {
			u.keepUntil(address, until)
		} else {
			u.findOrAdd(address) // the change of mode has told the owner of every source
		}
	}
}

func (u *update) deleteAllBut(listed map[netip.Addr]bool) {
	for address, s := range u.group.sources {
		switch {
		case listed[address]:
		case s.isNamed:
			s.isLeftOver = true
		default:
			u.removeSource(u.group, s)
		}
	}
}

func (u *update) block(addresses []netip.Addr) {
	g := u.group
	if g.excludes {
		for _, address := range addresses {
			u.keepUntil(address, g.timer.At())
		}
	}
	u.querySources(g, addresses)
}

// keepUntil is the action "(A-X-Y)=" for one source of A.
func (u *update) keepUntil(address netip.Addr, until time.Time) {
	s := u.group.sources[address]
	if s != nil && !s.isLeftOver {
		return
	}
	s = u.findOrAdd(address)
	if s == nil {
		return
	}
	s.isLeftOver = false
	if !runsPast(&s.timer, until) {
		u.timers.Set(&s.timer, until)
	}
}

// findOrAdd returns nil for a source that cannot be held.
func (u *update) findOrAdd(address netip.Addr) *source {
	g := u.group
	if g.sources[address] != nil {
		return g.sources[address]
	}
	sg := mcast.SG{Source: address, Group: g.address}
	why := sg.Check()
	hasRoom := !u.isFull() && len(g.sources) < maxSources
	if why == drop.None && !hasRoom {
		why = drop.MembershipLimit
	}
	if why != drop.None {
		u.hooks.Dropped(u.from, sg, why)
		return nil
	}
	return u.addSource(g, address)
}

func setOf(addresses []netip.Addr) map[netip.Addr]bool {
	set := make(map[netip.Addr]bool, len(addresses))
	for _, address := range addresses {
		set[address] = true
	}
	return set
}
