package bgp

import (
	"net/netip"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// A borderStage is the stage of the export policy that makes the speaker an ASBR for non-segmented tunnels (RFC 6514
// sections 9.1 and 11.2). It passes on two kinds of route. An announcement goes to every peer on the other side. A
// request, which is a join or a Leaf route, goes back the way that its root's announcement came.
//
// The table's lock guards it.
type borderStage struct {
	nextHop   netip.Addr
	target    rpec.Community // the ASBR Import RT
	neighbors []*source      // the peers in other ASes
	// requests counts the paths of each entry that follow an announcement, whether or not the table has that.
	requests map[anchor]map[slab.ID]int
}

func newBorder(nextHop netip.Addr) *borderStage {
	return &borderStage{nextHop: nextHop, target: rpec.AddressTarget(nextHop, 0), requests: map[anchor]map[slab.ID]int{}}
}

func isAnnouncement(kind mvpnsa.RouteType) bool {
	return kind == mvpnsa.IntraASIPMSI || kind == mvpnsa.SPMSI || kind == mvpnsa.SourceActive
}

func isRequest(kind mvpnsa.RouteType) bool {
	return kind == mvpnsa.SourceTreeJoin || kind == mvpnsa.SharedTreeJoin || kind == mvpnsa.Leaf
}

// A crossing is a path that the border passes on. The zero value is none.
type crossing struct {
	kind     mvpnsa.RouteType
	set      *attrSet
	isGlobal bool // it is an announcement of the global table
	// Of a request.
	root    netip.Addr
	towards *attrSet // the root's announcement
}

// concerns reports whether the border, and not reflection, decides what a peer gets.
func (c *crossing) concerns(to *source) bool {
	switch {
	case c.set == nil:
		return false
	case c.towards == nil:
		return c.set.source.isForeign() || to.isForeign()
	case c.towards.source.isForeign():
		return to == c.towards.source
	}
	return !to.isForeign()
}

// crossingOf returns the best of an entry's paths that may cross. None does if a VPN here originates the route.
func (r *rib) crossingOf(id slab.ID) crossing {
	entry := r.dests.At(id)
	candidates := make([]crossing, 0, 4)
	for _, set := range r.paths(&entry.Value) {
		if set.Local {
			return crossing{}
		}
		c, _ := r.judge(&entry.Key, set)
		if c.set != nil {
			candidates = append(candidates, c)
		}
	}

	switch len(candidates) {
	case 0:
		return crossing{}
	case 1:
		return candidates[0]
	}
	routes := make([]mvpnsa.Route, len(candidates))
	for i, c := range candidates {
		routes[i].Path = &c.set.Path
	}
	best, _ := mvpnsa.Best(routes)
	return candidates[best]
}

// judge says how a received path may cross. If it may not, the reason is set where it was meant to.
func (r *rib) judge(k *key, set *attrSet) (crossing, drop.Reason) {
	class := r.classOf(k)
	kind := class.kind
	switch {
	case isRequest(kind):
		return r.judgeRequest(k, set)
	case !set.source.allowed.admits(set.Communities):
		return crossing{}, drop.TargetNotAllowed
	case isAnnouncement(kind):
		return crossing{kind: kind, set: set, isGlobal: class.isGlobal()}, drop.None
	case kind == mvpnsa.InterASIPMSI:
		return crossing{}, drop.SegmentedTunnel
	}
	return crossing{}, drop.UnsupportedRoute
}

// An advert is what a session is sent for an entry. Adverts of one group have equal attributes.
type advert struct {
	attrs *Attrs // nil if it is sent nothing
	group slab.ID
	label label
}

// advertFor runs the whole export policy: the border, and for all that does not cross it, outgoing.
func (r *rib) advertFor(e *exporter, id slab.ID) (advert, drop.Reason) {
	f := r.dests.At(id).Key.family
	if r.border != nil && f.IsMVPN() {
		c := r.crossingOf(id)
		if c.concerns(e.source) {
			return r.across(e, f, &c)
		}
	}

	p, why := r.outgoing(e, id)
	if p == nil {
		return advert{}, why
	}
	set := r.attrSets.At(p.attrs)
	if !e.isBoundByList(f, set.Attrs) {
		return advert{set.Attrs, p.attrs, p.label}, drop.None
	}
	own := r.rewritten(e, &crossing{set: set}) // for the targets that the peer may not get
	own.label = p.label
	return own, drop.None
}

// across returns what a session is sent for a crossing that concerns it.
func (r *rib) across(e *exporter, f Family, c *crossing) (advert, drop.Reason) {
	if c.set.source == e.source {
		return advert{}, drop.None
	}
	why := r.border.withholds(c.set.Attrs, e.source)
	if why != drop.None {
		return advert{}, why
	}

	passed := r.rewritten(e, c)
	why = e.refuses(f, passed.attrs)
	if why != drop.None {
		return advert{}, why
	}
	return passed, drop.None
}

// withholds says why a route's own attributes keep it from a peer.
func (b *borderStage) withholds(a *Attrs, to *source) drop.Reason {
	isInPath := func(asn uint32) bool { return asn == to.foreignAS }
	switch others := a.others(); {
	case others.noAdvertise, to.otherMember && others.staysInMember, to.isForeign() && others.staysInAS:
		return drop.NoExport
	case to.isForeign() && a.asPath().withoutConfederations().contains(isInPath):
		return drop.ASInPath
	case a.PMSI != nil && a.NextHop.Is4() != b.nextHop.Is4() && a.PMSI.Type != 0:
		return drop.TunnelFamily // the next hop tells the family of the tunnel's addresses, RFC 6515 section 4.2
	}
	return drop.None
}

// A borderState is what peers were told of an entry, as far as the border decides it.
type borderState struct {
	attrs *Attrs
	lead  lead // that it follows, if it is a request
	leads lead // that it gives, if requests can follow it
}

func (r *rib) borderStateOf(id slab.ID) (state borderState) {
	c := r.crossingOf(id)
	if c.set != nil {
		state.attrs, state.lead = c.set.Attrs, leadOf(c.towards)
	}
	if c.kind == mvpnsa.IntraASIPMSI || c.kind == mvpnsa.SPMSI {
		state.leads = leadOf(c.set)
	}
	return state
}

// changePathAtBorder is changePath, and tells the sessions of what now crosses, with the requests that follow the entry.
func (r *rib) changePathAtBorder(id slab.ID, from *source, old, previous *path, next path) {
	before := r.borderStateOf(id)
	r.countRequest(id, next.attrs, +1)
	if old != nil {
		r.countRequest(id, old.attrs, -1)
	}
	r.changePath(id, from, old, previous, next)

	after := r.borderStateOf(id)
	k := &r.dests.At(id).Key
	if after != before {
		r.markSessions(id, k.family)
	}
	if after.leads != before.leads {
		r.markRequests(k)
	}
}
