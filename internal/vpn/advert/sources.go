package advert

import (
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/internal/timers"
	"sagw/internal/vpn/relearn"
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
)

// Most VPNs are idle at any moment, so they share the buffers.
var changeBuffers = sync.Pool{New: func() any { return new(make([]meshgroup.RouteChange, 0, BatchRoom)) }}

// Sources turns the changes of a source table into Source Active routes.
type Sources struct {
	config *settings.VPN
	table  *meshgroup.Table

	// After a change of RD, one pass over the sources announces the new routes, and a later one retires the old.
	oldRDs       []mvpnsa.RD
	moveAt       time.Time // when the first pass starts; zero if none is waiting
	retireAt     time.Time // when the second pass starts; zero if none is waiting
	retiring     bool
	hasAllRoutes bool

	attrs map[routeKind]*wire.Attrs
	route wire.NLRI // reused, since a local variable would be allocated for each route
}

// A routeKind is all in which the attributes of a VPN's Source Active routes differ.
type routeKind struct {
	rp   netip.Addr
	mark rpec.Community
}

// NewSources reads a table whose changes nobody else takes.
func NewSources(c *settings.VPN, table *meshgroup.Table) *Sources {
	return &Sources{config: c, table: table}
}

// SourceRoute returns the route that a VPN originates for a source.
func SourceRoute(c *settings.VPN, sg mcast.SG) wire.NLRI {
	return wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.SourceActive, RD: c.Export.RD, Source: sg.Source, Group: sg.Group})
}

// Reconfigure announces every source again, if its route changes.
func (s *Sources) Reconfigure(now time.Time, c *settings.VPN) {
	old, export := &s.config.Export, &c.Export
	s.config = c
	if old.RD != export.RD {
		s.oldRDs = slices.DeleteFunc(s.oldRDs, func(rd mvpnsa.RD) bool { return rd == export.RD })
		s.oldRDs = append(s.oldRDs, old.RD)
		s.retiring, s.moveAt = false, now.Add(addressLead)
		s.planRetirement(now)
	}
	if reflect.DeepEqual(old, export) {
		return
	}
	s.attrs = nil
	if s.moveAt.IsZero() {
		s.table.Reannounce()
	}
}

// SetBGPSynced holds the retirement of an old RD back for as long as BGP is down.
func (s *Sources) SetBGPSynced(now time.Time, synced bool) {
	s.hasAllRoutes = synced
	if !s.retireAt.IsZero() {
		s.planRetirement(now)
	}
}

func (s *Sources) planRetirement(now time.Time) {
	overlap := relearn.LongestRestart
	if s.hasAllRoutes {
		overlap = rdOverlap
	}
	s.retireAt = now.Add(overlap)
}

// Deadline returns when Advance should next be called.
func (s *Sources) Deadline() (time.Time, bool) {
	deadline := timers.Earlier(s.moveAt, s.retireAt)
	return deadline, !deadline.IsZero()
}

// Advance starts the passes of a change of RD.
func (s *Sources) Advance(now time.Time) {
	if timers.HasCome(s.moveAt, now) {
		s.moveAt = time.Time{}
		s.table.Reannounce()
	}
	if timers.HasCome(s.retireAt, now) {
		s.retireAt, s.retiring = time.Time{}, true
		s.table.Reannounce()
	}
}

// Next gives about one batch of changes to set, and reports whether there may be more.
func (s *Sources) Next(now time.Time, set RouteSetter) (more bool) {
	buffer := changeBuffers.Get().(*[]meshgroup.RouteChange)
	defer changeBuffers.Put(buffer)
	for exported := 0; exported < BatchRoom/2; exported += len(*buffer) {
		*buffer = s.table.NextRoutes(now, (*buffer)[:0])
		if len(*buffer) == 0 {
			s.forgetOldRDs(now)
			return false
		}
		s.export(*buffer, set)
	}
	return true
}

func (s *Sources) export(changes []meshgroup.RouteChange, set RouteSetter) {
	route := &s.route
	var last routeKind
	var attrs *wire.Attrs // for last: sources come in runs from one RP
	for i := range changes {
		change := &changes[i]
		*route = SourceRoute(s.config, change.SG)
		if change.Withdraw {
			set(route, nil)
		} else {
			kind := routeKind{change.RP, change.Mark}
			if attrs == nil || kind != last {
				last, attrs = kind, s.attrsOf(kind)
			}
			set(route, attrs)
		}

		if change.Withdraw || s.retiring {
			for _, rd := range s.oldRDs {
				route.RD = rd
				set(route, nil)
			}
		}
	}
}

// forgetOldRDs is called when the source table has no change left to give.
func (s *Sources) forgetOldRDs(now time.Time) {
	if !s.retiring {
		return
	}
	deadline, hasWork := s.table.Deadline()
	isStillWalking := hasWork && !deadline.After(now)
	if !isStillWalking {
		s.oldRDs, s.retiring = nil, false
	}
}

// attrsOf returns the attributes of a Source Active route, with the RP-address community of RFC 9081 section 3.
func (s *Sources) attrsOf(kind routeKind) *wire.Attrs {
	attrs := s.attrs[kind]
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
	attrs = Common(s.config, communities...).Attrs()

	if s.attrs == nil || len(s.attrs) >= maxCachedRPs {
		s.attrs = map[routeKind]*wire.Attrs{}
	}
	s.attrs[kind] = attrs
	return attrs
}
