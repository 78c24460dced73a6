package rib

import "sagw/internal/slab"

// A follower is a reader of the table's changes: a session or a VPN.
//
// Only a follower that holds a route needs to hear of its withdrawal, so only such a one keeps the entry alive. For the
// others a route may come and go unseen, and leaves just a bit behind, whose number is by then free or another route's.
type follower struct {
	dirty  slab.Set // entries to look at
	pinned slab.Set // of those, the ones that it holds
	walk   slab.ID  // cursor of a pass over the whole table
	signal func()   // wakes it, and never blocks
	listed bool     // in toWake
}

// A visitor is shown some entries. The follower holds the outdated ones as they were before a change.
type visitor func(ids, outdated slab.Word)

func (f *follower) pending() bool { return f.dirty.Len() > 0 || f.walk != 0 }

// mark makes f look at an entry. Held says whether f holds the route, supposing it has seen all earlier changes.
func (t *Table) mark(f *follower, id slab.ID, held bool) {
	wasUpToDate := f.dirty.Add(id)
	if wasUpToDate && held {
		f.pinned.Add(id)
		t.dests.At(id).Value.pins++
	}
	if !f.listed {
		f.listed = true
		t.toWake = append(t.toWake, f)
	}
}

// follow visits one batch of what f has to look at: first what changed, then the pass over the table.
func (t *Table) follow(f *follower, visit visitor) (more bool) {
	room := batch
	for room > 0 && f.dirty.Len() > 0 {
		ids, pinned := t.nextChanges(f)
		room -= ids.Len()
		t.visitChanges(t.dests.InUse(ids), pinned, visit)
	}
	if f.walk != 0 && room > 0 {
		f.walk = t.dests.StepByWords(f.walk, room, func(ids slab.Word) { visit(ids, slab.Word{}) })
	}
	return f.pending()
}

// nextChanges takes the changes in the table's order, unless more are pinned than there are live routes. Those then go
// first, or new routes could keep a slow follower from ever coming round to them.
func (t *Table) nextChanges(f *follower) (ids, pinned slab.Word) {
	if f.pinned.Len() > t.pathCount {
		pinned = f.pinned.PopWord()
		return f.dirty.RemoveWord(pinned), pinned
	}
	ids = f.dirty.PopWord()
	return ids, f.pinned.RemoveWord(ids)
}

func (t *Table) visitChanges(ids, pinned slab.Word, visit visitor) {
	defer t.unpin(pinned)
	visit(ids, pinned)
}

func (t *Table) unpin(ids slab.Word) {
	for id := range ids.All() {
		t.dests.At(id).Value.pins--
		t.freeIfUnused(id)
	}
}

// unfollow releases the entries that wait for a follower which is no longer being marked.
func (t *Table) unfollow(f *follower) {
	t.inBatches(func() bool {
		f.walk = 0
		return t.follow(f, func(_, _ slab.Word) {})
	})
}
