package rib

import (
	"iter"
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/rpec"
)

// A Relay passes on routes that the table itself would not, being neither ours nor for a reflector to pass. It stores no
// routes. The table calls it with the lock held, and only for the entries of its families.
type Relay interface {
	// Changing comes before an entry's path changes from old to next, of which one may be nil. Changed comes after.
	Changing(e Entry, old, next *AttrSet)
	Changed(e Entry)
	// Reconsider says that the choice among an entry's paths may have changed, though the paths have not.
	Reconsider(e Entry)

	// Offers returns the further paths of an entry that a session can be sent, and the first reason why one cannot. The
	// table does not keep the list.
	Offers(to *Session, e Entry) ([]Option, drop.Reason)
	// Exported says what the table has chosen for a session.
	Exported(to *Session, e Entry, sent Advert)
	// Adapt returns our own attributes as a peer that the relay has restricted is sent them, in any family.
	Adapt(to *Source, own *AttrSet) Advert
	// Targets returns the route targets that a peer is asked for on the relay's behalf (RFC 4684).
	Targets(of *Source) []rpec.Community
}

// An Entry is one route of the table, with all its paths.
type Entry struct {
	ID slab.ID
	Class
}

func (t *Table) entry(id slab.ID) Entry { return Entry{id, t.classOf(&t.dests.At(id).Key)} }

// A View is the table as its relay sees it. Apart from Locked and Widen, its methods need the table's lock to be held.
type View struct{ t *Table }

// SetRelay attaches the one relay, before there are routes or sessions.
func (t *Table) SetRelay(families wire.Families, relay Relay) View {
	t.locked(func() { t.relayed, t.relay = families, relay })
	return View{t}
}

// Locked calls work with the table's lock held.
func (v View) Locked(work func()) { v.t.locked(work) }

// Find returns the entry of a route by its canonical bytes.
func (v View) Find(f wire.Family, route []byte) (e Entry, isHeld bool) {
	id := v.t.find(&wire.Route{Family: f, Bytes: route}, false)
	if id == 0 {
		return Entry{}, false
	}
	return v.t.entry(id), true
}

// Bytes returns the canonical bytes of an entry. They are valid until the next call of any method.
func (v View) Bytes(id slab.ID) []byte { return v.t.bytes(&v.t.dests.At(id).Key) }

// Paths yields an entry's paths, the newest first.
func (v View) Paths(id slab.ID) iter.Seq[*AttrSet] {
	return func(yield func(*AttrSet) bool) {
		for _, set := range v.t.paths(&v.t.dests.At(id).Value) {
			if !yield(set) {
				return
			}
		}
	}
}

// Preferred chooses among an entry's rivals for a peer that can be sent any of them.
func (v View) Preferred(id slab.ID, rivals []*AttrSet) *AttrSet { return preferred(v.t, id, rivals) }

// Mark tells the sessions that the relay's offers for an entry have changed.
func (v View) Mark(id slab.ID) { v.t.markSessions(id, v.t.dests.At(id).Key.family) }

// TargetsChanged tells the sessions that the relay's Targets have changed.
func (v View) TargetsChanged() { v.t.targetsChanged() }

// Peers returns all the peers.
func (v View) Peers() []*Source { return v.t.peers }

// SessionOf returns nil while a peer is down.
func (v View) SessionOf(peer *Source) *Session { return peer.session() }

// Sent returns what a session is to be sent for an entry.
func (v View) Sent(to *Session, id slab.ID) Advert {
	sent, _ := v.t.advertFor(to, id)
	return sent
}

// Refusal says why the peer itself does not want a route.
func (v View) Refusal(by *Session, f wire.Family, attrs *wire.Attrs) drop.Reason {
	return by.refuses(f, attrs)
}

// HasAskedFor applies the RT Constraint of a peer's latest session, which may have ended.
func (v View) HasAskedFor(peer *Source, communities []rpec.Community) bool {
	return peer.filter == nil || peer.filter.Wants(communities)
}

// AskForJoins says whether an entry is a reason to ask a session for the joins to an IPv4 PE.
func (v View) AskForJoins(of *Session, pe netip.Addr, id slab.ID, isReason bool) {
	if of.constraint != nil {
		of.constraint.AskForJoins(pe, id, isReason)
	}
}

// Rewritten returns an advert for a peer with attributes that the table does not hold.
func (v View) Rewritten(to *Source, attrs *wire.Attrs) Advert { return to.rewrites.share(attrs) }

// changeRelayedPath is changePath between the two calls of the relay.
func (t *Table) changeRelayedPath(id slab.ID, from *Source, old, previous *path, next path) {
	e := t.entry(id)
	t.relay.Changing(e, t.setOf(old), t.setOf(&next))
	t.changePath(id, from, old, previous, next)
	t.relay.Changed(e)
}

func (t *Table) setOf(p *path) *AttrSet {
	if p == nil || p.attrs == 0 {
		return nil
	}
	return t.attrSets.At(p.attrs)
}

func (t *Table) reconsider(id slab.ID) {
	if t.relayed.Has(t.dests.At(id).Key.family) {
		t.relay.Reconsider(t.entry(id))
	}
}
