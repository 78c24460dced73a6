package vpn

import (
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/rpec"
)

const (
	// BatchRoom is enough for one batch of routes or SAs, so that a buffer need not grow by steps.
	BatchRoom    = 2048
	maxCachedRPs = 1024
	// rdOverlap lets a source's route under a new RD reach every site before the old one is withdrawn.
	rdOverlap = 5 * time.Second
	// addressLead lets the address routes under a new RD arrive first, or a partner would take the sources for another site's.
	addressLead = 500 * time.Millisecond
	// longestRestart outlasts a peer's graceful restart. It takes the place of rdOverlap while BGP is down.
	longestRestart = 10 * time.Minute
)

// Most VPNs are idle at any moment, so they share the buffers.
var changeBuffers = sync.Pool{New: func() any { return new(make([]meshgroup.RouteChange, 0, BatchRoom)) }}

// A RouteSetter announces a route, or withdraws it if attrs is nil. It must not keep n.
type RouteSetter func(n *wire.NLRI, attrs *wire.Attrs)

// exports is the state of the routes that the VPN originates.
type exports struct {
	queued []queuedRoute          // joins and own routes; the source table keeps its own list
	own    map[wire.NLRI]struct{} // addresses, prefixes and membership

	// After a change of RD, one pass over the sources announces the new routes, and a later one retires the old.
	oldRDs   []mvpnsa.RD
	moveAt   time.Time // when the first pass starts; zero if none is waiting
	retireAt time.Time // when the second pass starts; zero if none is waiting
	retiring bool

	sourceAttrs map[routeKind]*wire.Attrs
	route       wire.NLRI // reused, since a local variable would be allocated for each route
}

// A routeKind is all in which the attributes of a VPN's Source Active routes differ.
type routeKind struct {
	rp   netip.Addr
	mark rpec.Community
}

type queuedRoute struct {
	nlri  wire.NLRI
	attrs *wire.Attrs
}

func (e *exports) queue(n *wire.NLRI, attrs *wire.Attrs) {
	e.queued = append(e.queued, queuedRoute{*n, attrs})
}

// NextRoutes gives about one batch of changes to the VPN's routes to set, and reports whether there may be more.
func (v *VPN) NextRoutes(now time.Time, set RouteSetter) (more bool) {
	v.now = now
	v.followRecentRPs()
	v.exports.drainQueue(set)

	buffer := changeBuffers.Get().(*[]meshgroup.RouteChange)
	defer changeBuffers.Put(buffer)
	for exported := 0; exported < BatchRoom/2; exported += len(*buffer) {
		*buffer = v.sources.NextRoutes(now, (*buffer)[:0])
		if len(*buffer) == 0 {
			v.forgetOldRDs()
			return false
		}
		v.exportSources(*buffer, set)
	}
	return true
}

func (e *exports) drainQueue(set RouteSetter) {
	if len(e.queued) == 0 {
		e.queued = nil // the memory is kept only from one busy call to the next
		return
	}
	for i := range e.queued {
		set(&e.queued[i].nlri, e.queued[i].attrs)
	}
	e.queued = e.queued[:0]
}

func (v *VPN) exportSources(changes []meshgroup.RouteChange, set RouteSetter) {
	route := &v.exports.route
	var last routeKind
	var attrs *wire.Attrs // for last: sources come in runs from one RP
	for i := range changes {
		change := &changes[i]
		*route = v.sourceRoute(change.SG)
		if change.Withdraw {
			set(route, nil)
		} else {
			kind := routeKind{change.RP, change.Mark}
			if attrs == nil || kind != last {
				last, attrs = kind, v.sourceAttrs(kind)
			}
			set(route, attrs)
		}

		if change.Withdraw || v.exports.retiring {
			for _, rd := range v.exports.oldRDs {
				route.RD = rd
				set(route, nil)
			}
		}
	}
}

func (v *VPN) planRetirement() {
	overlap := longestRestart
	if v.imports.synced {
		overlap = rdOverlap
	}
	v.exports.retireAt = v.now.Add(overlap)
}

func (v *VPN) changeRDIfDue() {
	e := &v.exports
	if hasCome(e.moveAt, v.now) {
		e.moveAt = time.Time{}
		v.sources.Reannounce()
	}
	if hasCome(e.retireAt, v.now) {
		e.retireAt, e.retiring = time.Time{}, true
		v.sources.Reannounce()
	}
}

// forgetOldRDs is called when the source table has no change left to give.
func (v *VPN) forgetOldRDs() {
	if v.exports.retiring && !v.sourcesAreDue() {
		v.exports.oldRDs, v.exports.retiring = nil, false
	}
}

func (v *VPN) sourcesAreDue() bool {
	deadline, ok := v.sources.Deadline()
	return ok && !deadline.After(v.now)
}

func (v *VPN) sourceRoute(sg mcast.SG) wire.NLRI {
	return wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.SourceActive, RD: v.config.Export.RD, Source: sg.Source, Group: sg.Group})
}

func (v *VPN) localRoute(more ...rpec.Community) wire.Local {
	return wire.Local{NextHop: v.config.Sources.NextHop, Communities: slices.Concat(v.config.Export.Communities, more)}
}

// sourceAttrs returns the attributes of a Source Active route, with the RP-address community of RFC 9081 section 3.
func (v *VPN) sourceAttrs(kind routeKind) *wire.Attrs {
	e := &v.exports
	attrs := e.sourceAttrs[kind]
	if attrs != nil {
		return attrs
	}

	var communities []rpec.Community
	community, fits := rpec.RPAddress(kind.rp)
	if fits {
		communities = append(communities, community)
	}
	if kind.mark != (rpec.Community{}) {
		communities = append(communities, kind.mark)
	}
	attrs = v.localRoute(communities...).Attrs()

	if e.sourceAttrs == nil || len(e.sourceAttrs) >= maxCachedRPs {
		e.sourceAttrs = map[routeKind]*wire.Attrs{}
	}
	e.sourceAttrs[kind] = attrs
	return attrs
}

func (v *VPN) reconfigureExport(old *settings.Export) {
	e, export := &v.exports, &v.config.Export
	if old.RD != export.RD {
		e.oldRDs = slices.DeleteFunc(e.oldRDs, func(rd mvpnsa.RD) bool { return rd == export.RD })
		e.oldRDs = append(e.oldRDs, old.RD)
		e.retiring, e.moveAt = false, v.now.Add(addressLead)
		v.planRetirement()
	}
	if !reflect.DeepEqual(old, export) {
		e.sourceAttrs = nil
		v.requests.Routes = true // the export targets say which address routes count
		if e.moveAt.IsZero() {
			v.sources.Reannounce()
		}
	}
	v.announceOwnRoutes()
}
