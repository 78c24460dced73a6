package bgp

import (
	"cmp"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/slab"
)

// An advert is what a session is sent for an entry. Adverts of one group have equal attributes.
type advert struct {
	attrs *wire.Attrs // nil if it is sent nothing
	group slab.ID
	label wire.Label
}

// An option is a path, and what a session would be sent for it.
type option struct {
	set *attrSet
	advert
}

func (o option) origin() *attrSet { return o.set }

func (r *rib) optionOf(p *path) option {
	set := r.attrSets.At(p.attrs)
	return option{set, advert{set.Attrs, p.attrs, p.label}}
}

// advertFor runs the whole export policy. If a session is sent nothing, the reason is set where an operator would want to
// know it.
func (r *rib) advertFor(e *exporter, id slab.ID) (advert, drop.Reason) {
	entry := r.dests.At(id)
	k, d := &entry.Key, &entry.Value
	if !e.families.Has(k.family) {
		return advert{}, drop.FamilyNotAgreed
	}
	mayHaveChoice := k.family.IsMVPN() && (r.border != nil || d.first.next != 0)
	if mayHaveChoice {
		return r.chooseAdvert(e, id)
	}
	p := r.chosen(k.family, d, e.address.Is6())
	if p == nil {
		return advert{}, drop.None
	}
	return r.outgoing(e, k, r.optionOf(p))
}

// chooseAdvert chooses among the paths that a session can be sent: our own, reflected ones, and those that cross the border.
func (r *rib) chooseAdvert(e *exporter, id slab.ID) (advert, drop.Reason) {
	entry := r.dests.At(id)
	k, d := &entry.Key, &entry.Value
	options, obstacle := make([]option, 0, 2), drop.None
	consider := func(set *attrSet, sent advert, why drop.Reason) {
		obstacle = cmp.Or(obstacle, why)
		if sent.attrs != nil {
			options = append(options, option{set, sent})
		}
	}
	for _, o := range r.offerable(make([]option, 0, 2), k, d, e.address.Is6()) {
		sent, why := r.outgoing(e, k, o)
		consider(o.set, sent, why)
	}
	for _, c := range r.crossings(make([]crossing, 0, 2), id) {
		if c.concerns(e.source) {
			sent, why := r.across(e, k.family, &c)
			consider(c.set, sent, why)
		}
	}

	switch len(options) {
	case 0:
		return advert{}, obstacle
	case 1:
		return options[0].advert, drop.None
	}
	if wire.IsJoin(r.classOf(k).kind) {
		return r.joinFor(e, k, d, slices.Clone(options)), drop.None
	}
	return preferred(r, id, slices.Clone(options)).advert, drop.None
}

// offerable appends the paths that we originate or reflect to peers on IPv4, or on IPv6: all those of a join, and of any
// other route our own, or else the best with each set of targets.
func (r *rib) offerable(options []option, k *key, d *dest, ipv6 bool) []option {
	p := r.chosen(k.family, d, ipv6)
	if p == nil {
		return options
	}
	chosen, kind := r.optionOf(p), r.classOf(k).kind
	isAlone := !wire.IsJoin(kind) && (chosen.set.Local || !r.hasRivals(k, d))
	if isAlone {
		return append(options, chosen)
	}

	for other, set := range r.paths(d) {
		if other == p || !set.Local && r.mayReflect(k.family, other, set, ipv6) {
			options = append(options, r.optionOf(other))
		}
	}
	if wire.IsJoin(kind) {
		return options
	}
	return bestOfEach(slices.Clone(options), func(a, b option) bool { return !areRivals(kind, a.set, b.set) })
}
