package bgp

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
	"sagw/mvpnsa"
	"sagw/rpec"
)

const (
	// maxRewrites bounds a session's cache of rewritten attributes.
	maxRewrites = 256
	// rewrittenGroup sets the groups of rewritten attributes apart from the numbers of the table's own.
	rewrittenGroup slab.ID = 1 << 31
)

// A rewrite is all that the attributes of a crossing depend on, for one session.
type rewrite struct {
	attrs         *wire.Attrs
	kind          mvpnsa.RouteType
	isGlobal      bool
	from, to      *allowList
	root, nextHop netip.Addr // of a request: its PE, and the next ASBR or that PE again
}

// rewrites are a session's latest results, so that routes which shared their attributes still do.
type rewrites struct {
	cache  map[rewrite]advert
	serial slab.ID
	latest advert
}

// share puts attributes into a group: that of the latest, if they are equal.
func (w *rewrites) share(attrs *wire.Attrs) advert {
	isRepeated := w.latest.attrs != nil && w.latest.attrs.Equal(attrs)
	if !isRepeated {
		w.serial++
		w.latest = advert{attrs: attrs, group: rewrittenGroup | w.serial}
	}
	return w.latest
}

// rewritten returns the attributes with which a session is sent a crossing.
func (r *rib) rewritten(e *exporter, c *crossing) advert {
	w := rewrite{attrs: c.set.Attrs, kind: c.kind, isGlobal: c.isGlobal, from: c.set.source.allowed, to: e.source.allowed, root: c.root}
	if c.towards != nil {
		w.nextHop = c.towards.NextHop
	}
	known, isKnown := e.rewrites.cache[w]
	if isKnown {
		return known
	}

	if e.rewrites.cache == nil || len(e.rewrites.cache) == maxRewrites {
		e.rewrites.cache = map[rewrite]advert{}
	}
	made := e.rewrites.share(w.apply(r.border.nextHop, e))
	e.rewrites.cache[w] = made
	return made
}

// apply makes the route ours: it gets our next hop, and loses what reflection has added.
func (w *rewrite) apply(nextHop netip.Addr, to *exporter) *wire.Attrs {
	if w.isGlobal && w.isNamedByNextHop() {
		nextHop = w.attrs.NextHop // RFC 7716 section 2.8.1
	}
	ours := wire.Readvertisement{NextHop: nextHop, Communities: w.communities(nextHop), LeavesAS: to.source.isForeign()}
	if wire.IsRequest(w.kind) {
		ours.Scope.OnlyPeer = to.address
	}
	return ours.Of(w.attrs)
}

func (w *rewrite) communities(nextHop netip.Addr) []rpec.Community {
	if wire.IsRequest(w.kind) {
		return w.requestCommunities()
	}
	communities := slices.Clone(w.to.only(w.from.only(w.attrs.Communities)))
	if w.isNamedByNextHop() && w.attrs.NextHop != nextHop {
		communities = append(communities, rpec.RouteImport(w.attrs.NextHop, 0)) // the echo rule has to know the PE
	}
	return communities
}

// isNamedByNextHop reports whether it is a Source Active route whose next hop alone tells its PE.
func (w *rewrite) isNamedByNextHop() bool {
	_, _, hasRouteImport := w.attrs.RouteImport()
	return w.kind == mvpnsa.SourceActive && !hasRouteImport
}

// requestCommunities puts the next ASBR's target in the place of ours (RFC 6514 section 11.2). Of the other targets only
// the root's stay, so that a request that is allowed for one PE cannot reach another.
func (w *rewrite) requestCommunities() []rpec.Community {
	communities := slices.DeleteFunc(slices.Clone(w.attrs.Communities), func(c rpec.Community) bool {
		addr, _ := wire.TargetAddress(c)
		return c.IsTarget() && addr != w.root
	})
	next := rpec.AddressTarget(w.nextHop, 0)
	needsNext := w.nextHop != w.root || w.kind == mvpnsa.Leaf
	if needsNext && !slices.Contains(communities, next) {
		communities = append(communities, next)
	}
	return communities
}
