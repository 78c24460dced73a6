package meshgroup

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/meshgroup/internal/echo"
	"sagw/mvpnsa"
)

// A Source is all that a table knows of one (S,G).
type Source struct {
	SG
	Origins  []Origin // the chosen one first
	TieBreak string   // what chose it
	Route    Delivery
	Peers    []Delivery // one for each RP sent to each peer, or one with the reason why none is
	// EchoUntil is when the last withdrawn route is forgotten; zero if none is remembered.
	EchoUntil time.Time
}

// An Origin is one way in which a source was learned.
type Origin struct {
	Kind    Kind
	Peer    netip.Addr // the DR, MSDP peer or BGP peer
	RP      netip.Addr
	Rule    string       // the ground on which an SA was believed
	Expires time.Time    // zero for a route
	Route   mvpnsa.Route // zero unless it is one
	Reason  Reason       // why it is not converted
	Marked  bool         // it may be an echo, and its route says so
}

// A Delivery says that a source goes somewhere with an RP, or why it does not.
type Delivery struct {
	Peer   netip.Addr
	RP     netip.Addr
	Reason Reason
	// PeersRP says that the peer seems to have this RP address itself, and may discard the SA. Only Describe sets it.
	PeersRP bool
}

// Describe returns what is known of sg. A source that is gone has no origins.
func (t *Table) Describe(sg SG) Source {
	source := Source{SG: sg}
	if id := t.find(sg); id != 0 {
		t.describe(id, &source)
	}
	for i := range source.Peers {
		d := &source.Peers[i]
		d.PeersRP = d.RP.IsValid() && t.seemsToOwn(t.peer(d.Peer), d.RP)
	}
	return source
}

// seemsToOwn reports whether an RP is one of the site that is not us, or one that the peer announces.
func (t *Table) seemsToOwn(p *peer, rp netip.Addr) bool {
	if p.anycast || t.isOwnAddress(rp) {
		return false
	}
	announces := false
	for rule := range ruleAnycast {
		sa := saAttrs(p, rp)
		sa.rule = rule
		sa.sender = t.senderOf(&sa)
		announces = announces || t.attrSets.Find(sa) != 0
	}
	return t.config.hasRP(rp) || announces
}

// Walk describes one batch of active sources; visit must not keep its argument. Start with cursor 0, and call Walk
// with the cursor it returns until that is 0 again. The table may change between calls.
func (t *Table) Walk(cursor uint32, visit func(*Source)) uint32 {
	var source Source
	return uint32(t.entries.Step(max(slab.ID(cursor), 1), batch/4, func(id slab.ID) {
		if t.entries.At(id).Value.kinds != 0 {
			t.describe(id, &source)
			visit(&source)
		}
	}))
}

func (t *Table) describe(id slab.ID, out *Source) {
	e, s := &t.entries.At(id).Value, t.survey(id)
	*out = Source{SG: s.sg, Origins: out.Origins[:0], Peers: out.Peers[:0], TieBreak: s.tieBreak()}

	chosen, why := t.routeOrigin(e, s)
	if chosen != nil {
		out.Route = t.describeRoute(id, chosen)
	} else {
		out.Route.Reason = why
	}
	if chosen == nil && len(s.local) > 0 {
		chosen = s.local[0]
	}
	t.describeOrigins(e, s, chosen, out)
	for _, p := range t.peers {
		out.Peers = t.describeDeliveries(out.Peers, s, p)
	}
}

func (t *Table) describeRoute(id slab.ID, from *originAttrs) Delivery {
	switch {
	case !t.delayed.Has(id) && from.rp().Is4():
		return Delivery{RP: from.rp()}
	case !t.delayed.Has(id):
		return Delivery{} // the community has no room for an IPv6 address (RFC 9081 section 3)
	case t.atRouteLimit():
		return Delivery{Reason: drop.RouteLimit}
	default:
		return Delivery{Reason: drop.RouteRate}
	}
}

// describeOrigins puts the chosen local origin first or, if that is nil, the best route.
func (t *Table) describeOrigins(e *entry, s *survey, chosen *originAttrs, out *Source) {
	for o, attrs := range t.origins(e) {
		if attrs.kind == withdrawn {
			until := t.time(o.expires)
			if until.After(out.EchoUntil) {
				out.EchoUntil = until
			}
			continue
		}
		origin := t.describeOrigin(s.sg, o, attrs)
		out.Origins = append(out.Origins, origin)
		isBestRoute := len(s.routes) > 0 && origin.Route == s.routes[s.best]
		if attrs == chosen || chosen == nil && isBestRoute {
			out.Origins[0], out.Origins[len(out.Origins)-1] = origin, out.Origins[0]
		}
	}
	if chosen == nil && len(s.routes) == 0 { // no route is converted, and the order of arrival must not show
		slices.SortFunc(out.Origins, func(a, b Origin) int {
			return cmp.Or(a.Peer.Compare(b.Peer), bytes.Compare(a.Route.RD[:], b.Route.RD[:]))
		})
	}
}

func (t *Table) describeDeliveries(deliveries []Delivery, s *survey, p *peer) []Delivery {
	var why Reason
	t.scratch.after, why = t.offerTo(t.scratch.after[:0], s, p)
	if why == drop.None && !p.up {
		why = drop.PeerDown
	}
	if why != drop.None {
		return append(deliveries, Delivery{Peer: p.Address, Reason: why})
	}
	for _, o := range t.scratch.after {
		deliveries = append(deliveries, Delivery{Peer: p.Address, RP: o.rp})
	}
	return deliveries
}

func (t *Table) describeOrigin(sg SG, o *origin, attrs *originAttrs) Origin {
	origin := Origin{Kind: attrs.kind, Peer: attrs.from(), RP: attrs.rp(), Rule: attrs.rule.String(), Marked: attrs.verdict == echo.Mark}
	if attrs.isLocal() {
		origin.Expires, origin.Reason = t.time(o.expires), t.barredFromBGP(sg, attrs)
	} else {
		origin.Route = mvpnsa.Route{RD: attrs.rd, Path: attrs.path}
		origin.RP, origin.Reason = t.routeAsSA(sg, attrs)
	}
	return origin
}

func (s *survey) tieBreak() string {
	switch {
	case len(s.local) > 1:
		_, tieBreak := s.compareLocal(s.local[0], s.local[1])
		return tieBreak
	case len(s.local) == 1 && s.kinds&(1<<BGP) != 0:
		return "learned at this site"
	case len(s.routes) > 1:
		return string(s.step)
	}
	return "only candidate"
}

// Stats are a table's sizes and counters.
type Stats struct {
	Sources           int
	ByOrigin          [kindCount]int // each source once, under its most preferred Kind
	OnlyMSDP, OnlyBGP int            // sources that one side knows and the other does not
	Routes            int            // originated
	RoutesDelayed     int
	RoutesMarked      int
	Echoes            int // withdrawn routes remembered

	ToBGP, ToMSDP uint64      // sources turned into routes, and routes taken as SAs
	Drops         drop.Counts // indexed by Reason
}

// Stats returns the sizes and counters without walking the table.
func (t *Table) Stats() Stats {
	stats := t.stats
	stats.Sources, stats.Routes, stats.RoutesDelayed, stats.Echoes = t.sources, t.announced, t.delayed.Len(), t.echoes
	stats.RoutesMarked = t.marked.Len()
	for kinds, count := range t.byKinds {
		for kind := range kindCount {
			if kinds&(1<<kind) != 0 {
				stats.ByOrigin[kind] += count
				break
			}
		}
	}
	stats.OnlyMSDP = t.byKinds[1<<MSDP] + t.byKinds[1<<MSDP|1<<Register]
	stats.OnlyBGP = t.byKinds[1<<BGP] + t.byKinds[1<<BGP|1<<Register]
	return stats
}

// PeerSources returns how many entries an MSDP peer has in the cache, and how many it may have.
func (t *Table) PeerSources(addr netip.Addr) (held, limit int) {
	if p := t.peer(addr); p != nil {
		return p.sources, p.MaxSources
	}
	return 0, 0
}

// ClearCounters sets the counters in Stats to zero.
func (t *Table) ClearCounters() { t.stats = Stats{} }
