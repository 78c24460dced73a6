package igmp

import (
	"net/netip"
	"slices"
	"time"
)

// Hosts answer a query of V3 with reports that an older router cannot read. Such a router falls silent once it has lost the
// querier election, so it is remembered. If it is the DR, the hosts are its to serve, and we ask in its version (RFC 3376
// section 7.3.1). Otherwise we do not, since the hosts could then name no source.

// maxOldRouters bounds what forged queries can make a link remember.
const maxOldRouters = 16

func (l *link) noteVersion(router netip.Addr, version Version) {
	l.oldRouters = slices.DeleteFunc(l.oldRouters, func(old netip.Addr) bool { return old == router })
	if version == V3 {
		return
	}
	if len(l.oldRouters) == maxOldRouters {
		l.oldRouters = slices.Delete(l.oldRouters, 0, 1)
	}
	l.oldRouters = append(l.oldRouters, router)
}

// noteOldReport knows a DR that has been silent since our start by its own memberships. For a while after an old query, a
// newer router reports in that version too (RFC 3376 section 7.2.1).
func (r *Router) noteOldReport(l *link, from netip.Addr) {
	if from == l.dr && r.now.Sub(l.oldQueryAt) > r.membershipInterval(l) {
		r.keepingVersionKnown(l, func() { l.noteVersion(from, V2) })
	}
}

func (l *link) hasOldDR() bool { return slices.Contains(l.oldRouters, l.dr) }

// SetDR says which router serves the hosts on a link.
func (r *Router) SetDR(now time.Time, on Link, dr netip.Addr) {
	r.now = now
	l := r.link(on.Interface, on.Address)
	if l != nil {
		r.keepingVersionKnown(l, func() { l.dr = dr })
	}
}

// keepingVersionKnown makes a change, and asks the hosts at once if our queries then have another version.
func (r *Router) keepingVersionKnown(l *link, change func()) {
	before := r.version(l)
	change()
	if r.version(l) != before && l.other == nil {
		r.askAgain(l)
	}
}
