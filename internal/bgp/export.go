package bgp

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/slab"
)

// An exporter is what one established session has been sent and has yet to be. The table's lock guards it.
type exporter struct {
	follower
	audience
	source     *source
	address    netip.Addr
	peerAS     uint32
	families   Families
	wideHop    Families
	canRefresh bool

	sent         slab.Set
	resend       Families // in this pass, routes already sent go again
	again        bool     // another pass follows this one
	resendAgain  Families
	askAgain     Families // ROUTE-REFRESH is due
	holdEndOfRIB bool
	sentEndOfRIB bool
	// Until the peer has said which targets it wants, and we have their routes, its table is not whole (RFC 4684 section 6).
	awaitsDemands bool
	awaitsRoutes  bool // it wants something that we have had to ask for

	constraint *constraint // nil without RT Constraint
	rewrites   rewrites    // of an ASBR
}

// rewalk compares the whole table with what was sent. A pass under way finishes first, so that a peer that keeps asking
// cannot keep it from the end.
func (e *exporter) rewalk(resend Families) {
	e.again, e.resendAgain = true, e.resendAgain|resend
	e.signal()
}

// markSessions tells the sessions that what they are offered for an entry has changed.
func (r *rib) markSessions(id slab.ID, f Family) {
	for _, e := range r.sessions {
		if e.families.Has(f) {
			r.mark(&e.follower, id, e.sent.Has(id))
		}
	}
}

// nextMessages appends one batch of messages for a session, and reports whether more are due.
func (r *rib) nextMessages(e *exporter, w *updateWriter) (more bool) {
	l := newRouteList()
	defer l.recycle()

	var endOfRIB bool
	r.locked(func() {
		moreRequests := r.writeRequests(e, w)
		more = r.listRoutes(e, l) || moreRequests
		endOfRIB = !more && e.owesEndOfRIB()
		if endOfRIB {
			e.sentEndOfRIB = true
		}
	})

	tooLong := w.writeRoutes(l, e.audience)
	if tooLong > 0 {
		r.count(drop.RouteTooLong, tooLong)
	}
	if endOfRIB {
		for f := range (e.families &^ (1 << RTConstraint)).All() {
			w.endOfRIB(f)
		}
	}
	return more
}

// writeRequests writes what we ask of the peer: the targets that we want, and the families to send again.
func (r *rib) writeRequests(e *exporter, w *updateWriter) (more bool) {
	if e.constraint != nil {
		more = e.constraint.requests.write(r, e, w)
	}
	for f := range e.askAgain.All() {
		w.buf = append(w.buf, encodeRouteRefresh(f)...)
	}
	e.askAgain = 0
	return more
}

// listRoutes lists one batch of the routes to announce or withdraw.
func (r *rib) listRoutes(e *exporter, l *routeList) (more bool) {
	nextPassIsDue := e.again && e.walk == 0
	if nextPassIsDue {
		e.walk, e.resend = 1, e.resendAgain
		e.again, e.resendAgain = false, 0
	}
	more = r.follow(&e.follower, func(id slab.ID, outdated bool) { r.export(e, l, id, outdated) })
	return more || e.again
}

func (e *exporter) owesEndOfRIB() bool {
	return !e.sentEndOfRIB && !e.holdEndOfRIB && !e.awaitsDemands
}

// export lists the announcement or withdrawal that a session needs for an entry, if it needs one.
func (r *rib) export(e *exporter, l *routeList, id slab.ID, outdated bool) {
	k := &r.dests.At(id).Key
	item := listedRoute{family: k.family}
	sent, _ := r.advertFor(e, id)
	if sent.attrs == nil {
		wasSent := e.sent.Remove(id)
		if !wasSent {
			return
		}
	} else {
		isNew := e.sent.Add(id)
		due := isNew || outdated || e.resend.Has(k.family)
		if !due {
			return
		}
		item.group, item.label = sent.group, sent.label
		l.attrs = append(l.attrs, sent.attrs)
	}
	l.bytes = append(l.bytes, r.bytes(k)...)
	l.add(item)
}

// writeRoutes packs routes with equal attributes together. Announcements come before withdrawals, so that a route
// that moves to another NLRI is never missing. It returns how many routes had to be withdrawn for their size.
func (w *updateWriter) writeRoutes(l *routeList, to audience) int {
	order := func(a, b listedRoute) int {
		return cmp.Or(cmp.Compare(b.group, a.group), cmp.Compare(a.family, b.family))
	}
	if !slices.IsSortedFunc(l.items, order) {
		slices.SortStableFunc(l.items, order)
	}
	var tooLong []wireRoute
	for items := l.items; len(items) > 0; {
		first := items[0]
		var attrs *Attrs
		if _, list := l.at(&first); len(list) > 0 {
			attrs = list[0]
		}
		w.begin(first.family, attrs, to)
		for ; len(items) > 0 && items[0].group == first.group && items[0].family == first.family; items = items[1:] {
			if route, _ := l.at(&items[0]); !w.add(&route) {
				tooLong = append(tooLong, route)
			}
		}
		w.end()
	}
	for i := range tooLong {
		w.begin(tooLong[i].family, nil, to)
		w.add(&tooLong[i])
		w.end()
	}
	return len(tooLong)
}

func (r *rib) count(why drop.Reason, n int) {
	r.mu.Lock()
	defer r.unlock()
	r.drops[why] += uint64(n)
}
