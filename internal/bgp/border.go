package bgp

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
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
	isOurAS   func(asn uint32) bool
	target    rpec.Community // the ASBR Import RT
	neighbors []*source      // the peers in other ASes
	// requests counts the paths of each entry that follow an announcement, whether or not the table has that.
	requests map[awaited]map[slab.ID]int
}

func newBorder(config Config) *borderStage {
	return &borderStage{
		nextHop: config.NextHop, target: rpec.AddressTarget(config.NextHop, 0), requests: map[awaited]map[slab.ID]int{},
		isOurAS: func(asn uint32) bool { return asn == config.ASN || config.Confederation.Covers(asn) },
	}
}

func isAnnouncement(kind mvpnsa.RouteType) bool {
	return kind == mvpnsa.IntraASIPMSI || kind == mvpnsa.SPMSI || kind == mvpnsa.SourceActive
}

// mayBeFollowed reports whether requests can follow such an announcement (RFC 6514 section 11.2, RFC 7988 section 4.1.1).
func mayBeFollowed(kind mvpnsa.RouteType) bool {
	return kind == mvpnsa.IntraASIPMSI || kind == mvpnsa.SPMSI
}

// A crossing is a path that the border passes on.
type crossing struct {
	kind     mvpnsa.RouteType
	set      *attrSet
	isGlobal bool // it is an announcement of the global table
	// Of a request.
	root    netip.Addr
	towards *attrSet // the root's announcement
}

func (c crossing) origin() *attrSet { return c.set }

// concerns reports whether a peer is on the side to which the path crosses.
func (c crossing) concerns(to *source) bool {
	switch {
	case c.set.source == to:
		return false
	case c.towards == nil:
		return c.set.source.isForeign() || to.isForeign()
	case c.towards.source.isForeign():
		return to == c.towards.source
	}
	return !to.isForeign()
}

// crossings appends the paths of an entry that may cross. None does if a VPN here originates the route, unless it is a join.
func (r *rib) crossings(all []crossing, id slab.ID) []crossing {
	if r.border == nil {
		return nil
	}
	entry := r.dests.At(id)
	class := r.classOf(&entry.Key)
	if wire.IsRequest(class.kind) {
		return r.crossingRequests(all, class.kind, &entry.Key, &entry.Value)
	}
	return r.crossingAnnouncements(all, class, &entry.Value)
}

// crossingAnnouncements appends the best path with each set of targets.
func (r *rib) crossingAnnouncements(all []crossing, class routeClass, d *dest) []crossing {
	for _, set := range r.paths(d) {
		if set.Local {
			return nil
		}
		if judgeAnnouncement(class.kind, set) == drop.None {
			all = append(all, crossing{kind: class.kind, set: set, isGlobal: class.isGlobal()})
		}
	}
	if len(all) < 2 {
		return all
	}
	rivals := slices.Clone(all) // so that the usual one path stays on the caller's stack
	_, standing := split(rivals, func(c crossing) bool { return yields(c, rivals) })
	return bestOfEach(standing, func(a, b crossing) bool { return !areRivals(class.kind, a.set, b.set) })
}

// judgeAnnouncement says why a received path that is no request may not cross.
func judgeAnnouncement(kind mvpnsa.RouteType, set *attrSet) drop.Reason {
	switch {
	case !set.source.allowed.admits(set.Communities):
		return drop.TargetNotAllowed
	case isAnnouncement(kind):
		return drop.None
	case kind == mvpnsa.InterASIPMSI:
		return drop.SegmentedTunnel
	}
	return drop.UnsupportedRoute
}

// across returns what a session is sent for a crossing that concerns it.
func (r *rib) across(e *exporter, f wire.Family, c *crossing) (advert, drop.Reason) {
	why := r.border.withholds(c.kind, c.set.Attrs, e.source)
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
func (b *borderStage) withholds(kind mvpnsa.RouteType, a *wire.Attrs, to *source) drop.Reason {
	confinement := a.Confinement()
	staysInMember := confinement == wire.NoExportSubconfed
	staysInAS := staysInMember || confinement == wire.NoExport && kind != mvpnsa.Leaf // every Leaf route has NO_EXPORT, RFC 6514 section 9.2.3.4.1
	switch {
	case confinement == wire.NoAdvertise, to.otherMember && staysInMember, to.isForeign() && staysInAS:
		return drop.NoExport
	case to.isForeign() && a.HasCrossedAS(to.foreignAS):
		return drop.ASInPath
	case a.PMSI != nil && a.NextHop.Is4() != b.nextHop.Is4() && a.PMSI.Type != 0:
		return drop.TunnelFamily // the next hop tells the family of the tunnel's addresses, RFC 6515 section 4.2
	}
	return drop.None
}

// A borderState is what peers were told of one of an entry's crossings, as far as the border decides it.
type borderState struct {
	attrs *wire.Attrs
	lead  lead // that it follows, if it is a request
	leads lead // that it gives, if requests can follow it
}

func (r *rib) borderStatesOf(states []borderState, id slab.ID) []borderState {
	for _, c := range r.crossings(make([]crossing, 0, 2), id) {
		state := borderState{attrs: c.set.Attrs, lead: leadOf(c.towards)}
		if mayBeFollowed(c.kind) {
			state.leads = leadOf(c.set)
		}
		states = append(states, state)
	}
	return states
}

// changePathAtBorder is changePath, and tells the sessions of what now crosses, with the requests that follow the entry.
func (r *rib) changePathAtBorder(id slab.ID, from *source, old, previous *path, next path) {
	before := r.borderStatesOf(make([]borderState, 0, 1), id)
	r.countRequest(id, next.attrs, +1)
	if old != nil {
		r.countRequest(id, old.attrs, -1)
	}
	r.changePath(id, from, old, previous, next)

	after := r.borderStatesOf(make([]borderState, 0, 1), id)
	k := &r.dests.At(id).Key
	if !slices.Equal(before, after) {
		r.markSessions(id, k.family)
	}
	leadAlike := func(a, b borderState) bool { return a.leads == b.leads }
	isContested := len(after) > 1 // the choice among rivals reads all their attributes
	if mayBeFollowed(r.classOf(k).kind) && (isContested || !slices.EqualFunc(before, after, leadAlike)) {
		r.markRequests(k)
	}
}
