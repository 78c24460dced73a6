package border

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// A rewrite is all that the attributes of a crossing depend on, for one peer.
type rewrite struct {
	attrs         *wire.Attrs
	kind          mvpnsa.RouteType
	isGlobal      bool
	from, to      *rib.AllowList
	root, nextHop netip.Addr // of a request: its PE, and the next ASBR or that PE again
}

// A rewriteCache holds a peer's latest results, so that routes which shared their attributes still do.
type rewriteCache map[rewrite]rib.Advert

// maxRewrites bounds a rewriteCache.
const maxRewrites = 256

// Adapt takes from our own route the targets that a neighbour may not get.
func (b *ASBR) Adapt(to *rib.Source, own *rib.AttrSet) rib.Advert {
	return b.rewritten(to, &crossing{set: own})
}

// rewritten returns the attributes with which a peer is sent a crossing.
func (b *ASBR) rewritten(to *rib.Source, c *crossing) rib.Advert {
	w := rewrite{attrs: c.set.Attrs, kind: c.kind, isGlobal: c.isGlobal, from: c.set.Source.Allowed(), to: to.Allowed(), root: c.root}
	if c.towards != nil {
		w.nextHop = c.towards.NextHop
	}
	cache := b.rewrites[to]
	known, isKnown := cache[w]
	if isKnown {
		return known
	}

	if cache == nil || len(cache) == maxRewrites {
		cache = rewriteCache{}
		b.rewrites[to] = cache
	}
	made := b.table.Rewritten(to, w.apply(b.nextHop, to))
	cache[w] = made
	return made
}

// apply makes the route ours: it gets our next hop, and loses what reflection has added.
func (w *rewrite) apply(nextHop netip.Addr, to *rib.Source) *wire.Attrs {
	if w.isGlobal && w.isNamedByNextHop() {
		nextHop = w.attrs.NextHop // RFC 7716 section 2.8.1
	}
	ours := wire.Readvertisement{NextHop: nextHop, Communities: w.communities(nextHop), LeavesAS: isNeighbor(to)}
	if wire.IsRequest(w.kind) {
		ours.Scope.OnlyPeer = to.Address
	}
	return ours.Of(w.attrs)
}

func (w *rewrite) communities(nextHop netip.Addr) []rpec.Community {
	if wire.IsRequest(w.kind) {
		return w.requestCommunities()
	}
	communities := slices.Clone(w.to.Only(w.from.Only(w.attrs.Communities)))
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
