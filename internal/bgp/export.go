package bgp

import (
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/slab"
)

// An exporter is what one established session has been sent and has yet to be. The table's lock guards it.
type exporter struct {
	follower
	wire.Audience
	source     *source
	address    netip.Addr
	routerID   netip.Addr
	families   wire.Families
	wideHop    wire.Families
	canRefresh bool

	sent         slab.Set
	resend       wire.Families // in this pass, routes already sent go again
	again        bool          // another pass follows this one
	resendAgain  wire.Families
	askAgain     wire.Families // ROUTE-REFRESH is due
	retracted    int           // how many of the table's retractions it has seen
	holdEndOfRIB bool
	sentEndOfRIB bool
	// Until the peer has said which targets it wants, and we have their routes, its table is not whole (RFC 4684 section 6).
	awaitsDemands bool
	awaitsRoutes  bool // it wants something that we have had to ask for

	constraint *constraint // nil without RT Constraint
	rewrites   rewrites    // of an ASBR, and merged joins
}

// rewalk compares the whole table with what was sent. A pass under way finishes first, so that a peer that keeps asking
// cannot keep it from the end.
func (e *exporter) rewalk(resend wire.Families) {
	e.again, e.resendAgain = true, e.resendAgain|resend
	e.signal()
}

// markSessions tells the sessions that what they are offered for an entry has changed.
func (r *rib) markSessions(id slab.ID, f wire.Family) {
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
	families wire.Families
}

func (r *rib) markSessionsLater(id slab.ID, f wire.Family) {
	r.newRoutes.ids.Add(id)
	r.newRoutes.families = r.newRoutes.families.With(f)
}

func (r *rib) markNewRoutes() {
	if r.newRoutes.families == 0 {
		return
	}
	for _, e := range r.sessions {
		if e.families&r.newRoutes.families != 0 {
			for _, ids := range r.newRoutes.ids {
				e.dirty.AddWord(ids)
			}
			e.signal()
		}
	}
	r.newRoutes = newRoutes{ids: r.newRoutes.ids[:0]}
}

// nextMessages appends one batch of messages for a session, and reports whether more are due.
func (r *rib) nextMessages(e *exporter, w *wire.UpdateWriter) (more bool) {
	l := advertLists.Get().(*advertList)
	defer l.recycle()

	var endOfRIB bool
	r.locked(func() {
		moreRequests := r.writeRequests(e, w)
		moreRetractions := r.listRetractions(e, l)
		more = r.listRoutes(e, l) || moreRequests || moreRetractions
		endOfRIB = !more && e.owesEndOfRIB()
		if endOfRIB {
			e.sentEndOfRIB = true
		}
	})

	tooLong := l.writeTo(w, e.Audience)
	if tooLong > 0 {
		r.count(drop.RouteTooLong, tooLong)
	}
	if endOfRIB {
		for f := range (e.families &^ (1 << wire.RTConstraint)).All() {
			w.EndOfRIB(f)
		}
	}
	return more
}

// writeRequests writes what we ask of the peer: the targets that we want, and the families to send again.
func (r *rib) writeRequests(e *exporter, w *wire.UpdateWriter) (more bool) {
	if e.constraint != nil {
		more = e.constraint.requests.write(r, e, w)
	}
	for f := range e.askAgain.All() {
		w.RouteRefresh(f)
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
	var contested []slab.ID
	more = r.follow(&e.follower, func(ids, outdated slab.Word) {
		for !ids.IsEmpty() {
			alike := r.leadingAlike(ids)
			if entry := r.dests.At(alike.First()); r.hasRivals(&entry.Key, &entry.Value) {
				contested = append(contested, alike.First())
				outdated = outdated.Or(alike) // which rival it is sent depends on what it has asked for
			}
			r.export(e, l, alike, outdated)
			ids = ids.Without(alike)
		}
	})
	for _, id := range contested { // not before, since an entry must not be exported while it is marked
		r.markRequests(&r.dests.At(id).Key)
	}
	return more || e.again
}

func (e *exporter) owesEndOfRIB() bool {
	return !e.sentEndOfRIB && !e.holdEndOfRIB && !e.awaitsDemands
}

// leadingAlike returns the first of some entries, and those after it that the export policy cannot tell from it.
func (r *rib) leadingAlike(ids slab.Word) slab.Word {
	firstID := ids.First()
	first := r.dests.At(firstID)
	f, set := first.Key.family, first.Value.first.attrs
	isPlain := func(d *dest) bool { return d.first.next == 0 && !d.first.label.IsStack(f) }
	policyReadsNLRI := r.border != nil || r.parallel
	mayHaveLikes := !policyReadsNLRI && isPlain(&first.Value)

	for id := range ids.All() {
		other := r.dests.At(id)
		isAlike := mayHaveLikes && other.Key.family == f && other.Value.first.attrs == set && isPlain(&other.Value)
		if !isAlike && id != firstID {
			return ids.Below(id)
		}
	}
	return ids
}

// export lists the announcements or withdrawals that a session needs for entries that are alike.
func (r *rib) export(e *exporter, l *advertList, ids, outdated slab.Word) {
	f := r.dests.At(ids.First()).Key.family
	sent, _ := r.advertFor(e, ids.First())
	if r.border != nil {
		r.askForJoins(e, ids.First(), sent)
	}
	due := ids
	switch {
	case sent.attrs == nil:
		due = e.sent.RemoveWord(ids)
	case e.resend.Has(f):
		e.sent.AddWord(ids)
	default:
		due = e.sent.AddWord(ids).Or(ids.And(outdated))
	}
	if due.IsEmpty() {
		return
	}

	start, isRun := len(l.bytes), ids.Len() > 1
	for id := range due.All() {
		entry := r.dests.At(id)
		if isRun {
			sent.label = entry.Value.first.label // each has one path
		}
		l.bytes = wire.AppendAsSent(l.bytes, f, r.heads.At(entry.Key.head).Key, entry.Key.tail[:entry.Key.size], sent.label)
	}
	l.add(run{sent.attrs, sent.group, f, start, len(l.bytes)})
}

func (r *rib) count(why drop.Reason, n int) {
	r.mu.Lock()
	defer r.unlock()
	r.drops[why] += uint64(n)
}
