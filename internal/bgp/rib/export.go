package rib

import (
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/rpec"
)

// markSessions tells the sessions that what they are offered for an entry has changed.
func (t *Table) markSessions(id slab.ID, f wire.Family) {
	for _, s := range t.sessions {
		if s.families.Has(f) {
			t.mark(&s.follower, id, s.sent.Has(id))
		}
	}
}

// newRoutes are the entries that no session can hold yet, since they had no path to offer. The sessions are told of them
// all at once, when the lock is released.
type newRoutes struct {
	ids      slab.Batch
	families wire.Families
}

func (t *Table) markSessionsLater(id slab.ID, f wire.Family) {
	t.newRoutes.ids.Add(id)
	t.newRoutes.families = t.newRoutes.families.With(f)
}

func (t *Table) markNewRoutes() {
	if t.newRoutes.families == 0 {
		return
	}
	for _, s := range t.sessions {
		if s.families&t.newRoutes.families != 0 {
			for _, ids := range t.newRoutes.ids {
				s.dirty.AddWord(ids)
			}
			s.signal()
		}
	}
	t.newRoutes = newRoutes{ids: t.newRoutes.ids[:0]}
}

// NextMessages appends one batch of messages for the peer, and reports whether more are due.
func (s *Session) NextMessages(w *wire.UpdateWriter) (more bool) {
	t := s.table
	l := advertLists.Get().(*advertList)
	defer l.recycle()

	var endOfRIB bool
	t.locked(func() {
		moreRequests := t.writeRequests(s, w)
		moreRetractions := t.listRetractions(s, l)
		more = t.listRoutes(s, l) || moreRequests || moreRetractions
		endOfRIB = !more && s.owesEndOfRIB()
		if endOfRIB {
			s.sentEndOfRIB = true
		}
	})

	tooLong := l.writeTo(w, s.audience)
	if tooLong > 0 {
		t.CountDrops(drop.RouteTooLong, tooLong)
	}
	if endOfRIB {
		for f := range (s.families &^ (1 << wire.RTConstraint)).All() {
			w.EndOfRIB(f)
		}
	}
	return more
}

// writeRequests writes what we ask of the peer: the targets that we want, and the families to send again.
func (t *Table) writeRequests(s *Session, w *wire.UpdateWriter) (more bool) {
	if s.constraint != nil {
		t.updateTargets(s)
		more = s.constraint.Write(w, batch, s.holdEndOfRIB)
	}
	for f := range s.askAgain.All() {
		w.RouteRefresh(f)
	}
	s.askAgain = 0
	return more
}

// updateTargets has a session ask for what the VPNs and the relay want now.
func (t *Table) updateTargets(s *Session) {
	if !s.targetsAreStale {
		return
	}
	s.targetsAreStale = false
	var relayed []rpec.Community
	if t.relayed != 0 {
		relayed = t.relay.Targets(s.source)
	}
	s.constraint.SetTargets(t.policy.takesUntargeted(), t.policy.targets(), slices.Values(relayed))
}

// listRoutes lists one batch of the routes to announce or withdraw.
func (t *Table) listRoutes(s *Session, l *advertList) (more bool) {
	nextPassIsDue := s.again && s.walk == 0
	if nextPassIsDue {
		s.walk, s.resend = 1, s.resendAgain
		s.again, s.resendAgain = false, 0
	}
	var contested []slab.ID
	more = t.follow(&s.follower, func(ids, outdated slab.Word) {
		for !ids.IsEmpty() {
			alike := t.leadingAlike(ids)
			if entry := t.dests.At(alike.First()); t.hasRivals(&entry.Key, &entry.Value) {
				contested = append(contested, alike.First())
				outdated = outdated.Or(alike) // which rival it is sent depends on what it has asked for
			}
			t.export(s, l, alike, outdated)
			ids = ids.Without(alike)
		}
	})
	for _, id := range contested { // not before, since an entry must not be exported while it is marked
		t.reconsider(id)
	}
	return more || s.again
}

func (s *Session) owesEndOfRIB() bool {
	return !s.sentEndOfRIB && !s.holdEndOfRIB && !s.awaitsMemberships
}

// leadingAlike returns the first of some entries, and those after it that the export policy cannot tell from it.
func (t *Table) leadingAlike(ids slab.Word) slab.Word {
	firstID := ids.First()
	first := t.dests.At(firstID)
	f, set := first.Key.family, first.Value.first.attrs
	isPlain := func(d *dest) bool { return d.first.next == 0 && !d.first.label.IsStack(f) }
	policyReadsNLRI := t.relayed.Has(f) || t.config.ParallelSessions
	mayHaveLikes := !policyReadsNLRI && isPlain(&first.Value)

	for id := range ids.All() {
		other := t.dests.At(id)
		isAlike := mayHaveLikes && other.Key.family == f && other.Value.first.attrs == set && isPlain(&other.Value)
		if !isAlike && id != firstID {
			return ids.Below(id)
		}
	}
	return ids
}

// export lists the announcements or withdrawals that a session needs for entries that are alike.
func (t *Table) export(s *Session, l *advertList, ids, outdated slab.Word) {
	f := t.dests.At(ids.First()).Key.family
	sent, _ := t.advertFor(s, ids.First())
	if t.relayed.Has(f) {
		t.relay.Exported(s, t.entry(ids.First()), sent)
	}
	due := ids
	switch {
	case sent.Attrs == nil:
		due = s.sent.RemoveWord(ids)
	case s.resend.Has(f):
		s.sent.AddWord(ids)
	default:
		due = s.sent.AddWord(ids).Or(ids.And(outdated))
	}
	if due.IsEmpty() {
		return
	}

	start := len(l.bytes)
	if ids.Len() > 1 {
		l.bytes = t.appendRun(l.bytes, due)
	} else {
		k := &t.dests.At(due.First()).Key
		l.bytes = wire.AppendAsSent(l.bytes, f, t.heads.At(k.head).Key, k.tail[:k.size], sent.label)
	}
	l.add(run{sent.Attrs, sent.group, f, start, len(l.bytes)})
}

// appendRun appends entries that have one path each. A reflector spends most of its time here.
func (t *Table) appendRun(b []byte, ids slab.Word) []byte {
	var headID slab.ID
	var head string
	for id := range ids.All() {
		entry := t.dests.At(id)
		k := &entry.Key
		if k.head != headID {
			headID, head = k.head, t.heads.At(k.head).Key
		}
		b = wire.AppendAsSent(b, k.family, head, k.tail[:k.size], entry.Value.first.label)
	}
	return b
}
