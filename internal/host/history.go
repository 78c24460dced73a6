package host

import (
	"maps"
	"net/netip"
	"slices"
	"weak"
)

// A reader that is further behind than this, or meets a larger change, has to look at everything again.
const (
	maxRevisions       = 16
	maxRevisedPrefixes = 1024
)

// A revision leads from one trie to the next.
type revision struct {
	before   weak.Pointer[trie] // which would otherwise be kept in memory
	prefixes []netip.Prefix
}

// A history is the latest revisions of a trie, the newest last. It never changes.
type history []revision

// with returns the history of the trie that follows from changes to some prefixes.
func (h history) with(before *trie, changes map[netip.Prefix]*entry) history {
	if len(changes) > maxRevisedPrefixes {
		return nil
	}
	kept := h[max(0, len(h)+1-maxRevisions):]
	return slices.Concat(kept, history{{weak.Make(before), slices.Collect(maps.Keys(changes))}})
}

func (h history) since(old *trie) (prefixes []netip.Prefix, isKnown bool) {
	first := slices.IndexFunc(h, func(r revision) bool { return r.before.Value() == old })
	if first < 0 {
		return nil, false
	}
	for _, r := range h[first:] {
		prefixes = append(prefixes, r.prefixes...)
	}
	return prefixes, true
}

// ChangedSince returns the prefixes outside which every lookup gives what it does in an earlier table. If that is not
// known, any lookup may differ.
func (r *Routes) ChangedSince(old *Routes) (prefixes []netip.Prefix, isKnown bool) {
	switch {
	case r == old:
		return nil, true
	case r == nil || old == nil || !r.hasWaysOf(old):
		return nil, false
	}
	for f := range r.tries {
		if r.tries[f] == old.tries[f] {
			continue
		}
		changed, isKnown := r.histories[f].since(old.tries[f])
		if !isKnown {
			return nil, false
		}
		prefixes = append(prefixes, changed...)
	}
	return prefixes, true
}

// hasWaysOf reports whether two tables' links and nexthop objects are the same, and in the same state.
func (r *Routes) hasWaysOf(other *Routes) bool {
	sameObject := func(a, b ResolvedNexthop) bool { return a.Blackhole == b.Blackhole && slices.Equal(a.Hops, b.Hops) }
	return maps.Equal(r.links, other.links) && maps.EqualFunc(r.nexthops, other.nexthops, sameObject)
}
