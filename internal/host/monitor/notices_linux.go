package monitor

import (
	"context"

	"golang.org/x/sys/unix"

	"sagw/internal/host"
)

// The kernel does not announce the routes that it deletes, or the hops that it kills and revives, along with a link, an
// address or a nexthop object. So the table follower hears of those too, in order with the routes, and loads again the
// tables that depend on them. A change of carrier needs no load, as lookups see it for themselves.

func (f *tableFollower) apply(ctx context.Context, b batch) error {
	if b.err != nil {
		return b.err
	}
	if b.overrun {
		return f.reload()
	}
	for _, m := range b.notices {
		switch m.kind {
		case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
			f.applyRoute(m)
		case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
			f.applyNexthop(m)
		case unix.RTM_NEWLINK, unix.RTM_DELLINK:
			f.applyLink(m)
		case unix.RTM_NEWADDR, unix.RTM_DELADDR:
			f.applyAddress(m)
		case unix.RTM_NEWNETCONF:
			f.applyNetconf(m)
		case unix.NLMSG_ERROR:
			f.applyMarker(ctx, m)
		}
	}
	f.checkSuspects()
	return nil
}

func (f *tableFollower) applyNexthop(m message) {
	id, object, ok := decodeNexthop(m)
	if !ok {
		return
	}
	if m.kind == unix.RTM_DELNEXTHOP {
		f.removeNexthops([]host.NexthopID{id})
		return
	}
	f.nexthops[id] = object
	f.nexthopsChanged = true
}

func (f *tableFollower) removeNexthops(ids []host.NexthopID) {
	for _, id := range f.nexthops.remove(ids) {
		f.suspect(host.Dependency{Nexthop: id}, host.IPv4, host.IPv6)
		f.nexthopsChanged = true
	}
}

func (f *tableFollower) applyLink(m message) {
	d, ok := decodeLink(m)
	if !ok {
		return
	}
	deleted := m.kind == unix.RTM_DELLINK
	disabled := d.flags&unix.IFF_UP == 0
	noCarrier := d.flags&(unix.IFF_RUNNING|unix.IFF_LOWER_UP) == 0

	justDisabled := disabled && d.toggled&unix.IFF_UP != 0
	if deleted || justDisabled {
		f.suspect(host.Dependency{Link: d.index}, host.IPv4, host.IPv6)
	}
	if !disabled {
		f.suspect(host.Dependency{DeadLink: d.index}, host.IPv4, host.IPv6)
	}
	if deleted || disabled || noCarrier {
		f.removeNexthops(f.nexthops.onLink(d.index))
	}
}

func (f *tableFollower) applyAddress(m message) {
	a, ok := decodeAddress(m)
	switch {
	case !ok:
	case m.kind == unix.RTM_NEWADDR:
		f.suspect(host.Dependency{DeadLink: a.link}, host.FamilyOf(a.local))
	case a.local.Is4():
		f.suspect(host.Dependency{Link: a.link}, host.IPv4) // it may have been the last
		f.suspect(host.Dependency{Source: a.local}, host.IPv4)
	case a.local.IsLinkLocalUnicast():
		f.suspect(host.Dependency{Link: a.link}, host.IPv6) // IPv6 may have been turned off
	}
}

// applyNetconf is needed because the kernel shows a hop without carrier as dead while ignore_routes_with_linkdown is set.
func (f *tableFollower) applyNetconf(m message) {
	n, ok := decodeNetconf(m)
	if !ok || !n.tellsLinkdown {
		return
	}
	if n.link != allLinks && n.link != defaultLinks {
		f.suspect(host.Dependency{DeadLink: n.link}, n.family)
		return
	}
	for key := range f.tables {
		if key.family == n.family {
			f.stale[key] = true
		}
	}
}

func (f *tableFollower) suspect(d host.Dependency, affected ...host.Family) {
	for _, family := range affected {
		f.suspects[family] = append(f.suspects[family], d)
	}
}

// checkSuspects marks the tables that depend on something that changed.
func (f *tableFollower) checkSuspects() {
	if f.suspects[host.IPv4] == nil && f.suspects[host.IPv6] == nil {
		return
	}
	for key, t := range f.tables {
		for _, d := range f.suspects[key.family] {
			if t.load != nil {
				t.load.suspects[d] = true
			} else if t.copy != nil && t.copy.DependsOn(d) {
				f.stale[key] = true
			}
		}
	}
	f.suspects = [host.Families][]host.Dependency{}
}
