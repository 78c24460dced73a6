package rib

import (
	"cmp"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/slab"
)

// An Advert is what a session is sent for an entry. Adverts of one group have equal attributes.
type Advert struct {
	Attrs *wire.Attrs // nil if it is sent nothing
	group slab.ID
	label wire.Label
}

// rewrittenGroup sets the groups of rewritten attributes apart from the numbers of the table's own.
const rewrittenGroup slab.ID = 1 << 31

// IsRewritten reports whether its attributes were made for the peer, and are not those of a path.
func (a Advert) IsRewritten() bool { return a.group&rewrittenGroup != 0 }

// rewrites numbers the attributes that are made for one peer, so that routes which shared their attributes still do.
type rewrites struct {
	serial slab.ID
	latest Advert
}

// share puts attributes into a group: that of the latest, if they are equal.
func (w *rewrites) share(attrs *wire.Attrs) Advert {
	isRepeated := w.latest.Attrs != nil && w.latest.Attrs.Equal(attrs)
	if !isRepeated {
		w.serial++
		w.latest = Advert{Attrs: attrs, group: rewrittenGroup | w.serial}
	}
	return w.latest
}

// An Option is a path, and what a session would be sent for it.
type Option struct {
	Set *AttrSet
	Advert
}

// AttrSet returns the path.
func (o Option) AttrSet() *AttrSet { return o.Set }

func (t *Table) optionOf(p *path) Option {
	set := t.attrSets.At(p.attrs)
	return Option{set, Advert{set.Attrs, p.attrs, p.label}}
}

// advertFor runs the whole export policy. If a session is sent nothing, the reason is set where an operator would want to
// know it.
func (t *Table) advertFor(s *Session, id slab.ID) (Advert, drop.Reason) {
	entry := t.dests.At(id)
	k, d := &entry.Key, &entry.Value
	if !s.families.Has(k.family) {
		return Advert{}, drop.FamilyNotAgreed
	}
	mayHaveChoice := k.family.IsMVPN() && d.first.next != 0 || t.relayed.Has(k.family)
	if mayHaveChoice {
		return t.chooseAdvert(s, id)
	}
	p := t.chosen(k.family, d, s.source.Address.Is6())
	if p == nil {
		return Advert{}, drop.None
	}
	return t.outgoing(s, k, t.optionOf(p))
}

// chooseAdvert chooses among the paths that a session can be sent: our own, reflected ones, and the relay's.
func (t *Table) chooseAdvert(s *Session, id slab.ID) (Advert, drop.Reason) {
	entry := t.dests.At(id)
	k, d := &entry.Key, &entry.Value
	options, obstacle := make([]Option, 0, 2), drop.None
	for _, o := range t.offerable(make([]Option, 0, 2), k, d, s.source.Address.Is6()) {
		sent, why := t.outgoing(s, k, o)
		obstacle = cmp.Or(obstacle, why)
		if sent.Attrs != nil {
			options = append(options, Option{o.Set, sent})
		}
	}
	if t.relayed.Has(k.family) {
		relayed, why := t.relay.Offers(s, Entry{id, t.classOf(k)})
		options, obstacle = append(options, relayed...), cmp.Or(obstacle, why)
	}

	switch len(options) {
	case 0:
		return Advert{}, obstacle
	case 1:
		return options[0].Advert, drop.None
	}
	if wire.IsJoin(t.classOf(k).Kind) {
		return t.joinFor(s, k, d, slices.Clone(options)), drop.None
	}
	return preferred(t, id, slices.Clone(options)).Advert, drop.None
}

// offerable appends the paths that we originate or reflect to peers on IPv4, or on IPv6: all those of a join, and of any
// other route our own, or else the best with each set of targets.
func (t *Table) offerable(options []Option, k *key, d *dest, ipv6 bool) []Option {
	p := t.chosen(k.family, d, ipv6)
	if p == nil {
		return options
	}
	chosen, kind := t.optionOf(p), t.classOf(k).Kind
	isAlone := !wire.IsJoin(kind) && (chosen.Set.Local || !t.hasRivals(k, d))
	if isAlone {
		return append(options, chosen)
	}

	for other, set := range t.paths(d) {
		if other == p || !set.Local && t.mayReflect(k.family, other, set, ipv6) {
			options = append(options, t.optionOf(other))
		}
	}
	if wire.IsJoin(kind) {
		return options
	}
	return BestOfEach(slices.Clone(options), func(a, b Option) bool { return !AreRivals(kind, a.Set, b.Set) })
}
