package bgp

import (
	"net/netip"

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

// newRoutes are the entries that no session can hold yet, since they had no path to offer. The sessions are told of them
// all at once, when the lock is released.
type newRoutes struct {
	ids      slab.Batch
	families Families
}

func (r *rib) markSessionsLater(id slab.ID, f Family) {
	r.newRoutes.ids.Add(id)
	r.newRoutes.families = r.newRoutes.families.With(f)
}

func (r *rib) markNewRoutes() {
	if r.newRoutes.families == 0 {
		return
	}
	for _, e := range r.sessions {
		if e.families&r.newRoutes.families != 0 {
			e.dirty.AddBatch(r.newRoutes.ids)
			e.signal()
		}
	}
	r.newRoutes = newRoutes{ids: r.newRoutes.ids[:0]}
}

// nextMessages appends one batch of messages for a session, and reports whether more are due.
func (r *rib) nextMessages(e *exporter, w *updateWriter) (more bool) {
	l := advertLists.Get().(*advertList)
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
func (r *rib) listRoutes(e *exporter, l *advertList) (more bool) {
	nextPassIsDue := e.again && e.walk == 0
	if nextPassIsDue {
		e.walk, e.resend = 1, e.resendAgain
		e.again, e.resendAgain = false, 0
	}
	var last lastAdvert
	more = r.follow(&e.follower, func(id slab.ID, outdated bool) {
		last.renew(r, e, id)
		r.export(e, l, id, outdated, &last.advert)
	})
	return more || e.again
}

func (e *exporter) owesEndOfRIB() bool {
	return !e.sentEndOfRIB && !e.holdEndOfRIB && !e.awaitsDemands
}

// A lastAdvert is the export policy's answer for one entry. Routes come in runs with the same attributes, so it most
// often holds for the next too.
type lastAdvert struct {
	advert
	set    slab.ID // zero if it holds for no other entry
	family Family
}

// renew makes it the answer for an entry, and spares the policy where that would only repeat itself.
func (last *lastAdvert) renew(r *rib, e *exporter, id slab.ID) {
	entry := r.dests.At(id)
	f, first := entry.Key.family, &entry.Value.first
	policyReadsNLRI := r.border != nil || r.parallel
	set := first.attrs
	if policyReadsNLRI || first.next != 0 || first.label.isStack(f) {
		set = 0
	}

	if set != 0 && set == last.set && f == last.family {
		last.label = first.label
		return
	}
	last.advert, _ = r.advertFor(e, id)
	last.set, last.family = set, f
}

// export lists the announcement or withdrawal that a session needs for an entry, if it needs one.
func (r *rib) export(e *exporter, l *advertList, id slab.ID, outdated bool, sent *advert) {
	k := &r.dests.At(id).Key
	var isDue bool
	if sent.attrs == nil {
		isDue = e.sent.Remove(id)
	} else {
		isNew := e.sent.Add(id)
		isDue = isNew || outdated || e.resend.Has(k.family)
	}
	if isDue {
		l.add(r.heads.At(k.head).Key, k, sent)
	}
}

func (r *rib) count(why drop.Reason, n int) {
	r.mu.Lock()
	defer r.unlock()
	r.drops[why] += uint64(n)
}
