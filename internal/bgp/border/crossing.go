package border

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/mvpnsa"
)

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
	set      *rib.AttrSet
	isGlobal bool // it is an announcement of the global table
	// Of a request.
	root    netip.Addr
	towards *rib.AttrSet // the root's announcement
}

func (c crossing) AttrSet() *rib.AttrSet { return c.set }

// concerns reports whether a peer is on the side to which the path crosses.
func (c crossing) concerns(to *rib.Source) bool {
	switch {
	case c.set.Source == to:
		return false
	case c.towards == nil:
		return isNeighbor(c.set.Source) || isNeighbor(to)
	case isNeighbor(c.towards.Source):
		return to == c.towards.Source
	}
	return !isNeighbor(to)
}

// crossings appends the paths of an entry that may cross. None does if a VPN here originates the route, unless it is a join.
func (b *ASBR) crossings(all []crossing, e rib.Entry) []crossing {
	if wire.IsRequest(e.Kind) {
		return b.crossingRequests(all, e)
	}
	return b.crossingAnnouncements(all, e)
}

// crossingAnnouncements appends the best path with each set of targets.
func (b *ASBR) crossingAnnouncements(all []crossing, e rib.Entry) []crossing {
	for set := range b.table.Paths(e.ID) {
		if set.Local {
			return nil
		}
		if judgeAnnouncement(e.Kind, set) == drop.None {
			all = append(all, crossing{kind: e.Kind, set: set, isGlobal: e.IsGlobal()})
		}
	}
	if len(all) < 2 {
		return all
	}
	rivals := slices.Clone(all) // so that the usual one path stays on the caller's stack
	standing := slices.DeleteFunc(slices.Clone(all), func(c crossing) bool { return rib.Yields(c, rivals) })
	return rib.BestOfEach(standing, func(x, y crossing) bool { return !rib.AreRivals(e.Kind, x.set, y.set) })
}

// judgeAnnouncement says why a received path that is no request may not cross.
func judgeAnnouncement(kind mvpnsa.RouteType, set *rib.AttrSet) drop.Reason {
	switch {
	case !set.Source.Allowed().Admits(set.Communities):
		return drop.TargetNotAllowed
	case isAnnouncement(kind):
		return drop.None
	case kind == mvpnsa.InterASIPMSI:
		return drop.SegmentedTunnel
	}
	return drop.UnsupportedRoute
}

// Offers returns the crossings of an entry that a session can be sent, and the first reason why one cannot.
func (b *ASBR) Offers(to *rib.Session, e rib.Entry) (offers []rib.Option, obstacle drop.Reason) {
	b.offers = b.offers[:0]
	for _, c := range b.crossings(make([]crossing, 0, 2), e) {
		if !c.concerns(to.Peer()) {
			continue
		}
		sent, why := b.across(to, e, &c)
		obstacle = cmp.Or(obstacle, why)
		if why == drop.None {
			b.offers = append(b.offers, rib.Option{Set: c.set, Advert: sent})
		}
	}
	return b.offers, obstacle
}

// across returns what a session is sent for a crossing that concerns it.
func (b *ASBR) across(to *rib.Session, e rib.Entry, c *crossing) (rib.Advert, drop.Reason) {
	why := b.withholds(c.kind, c.set.Attrs, to.Peer())
	if why != drop.None {
		return rib.Advert{}, why
	}

	passed := b.rewritten(to.Peer(), c)
	why = b.table.Refusal(to, e.Family, passed.Attrs)
	if why != drop.None {
		return rib.Advert{}, why
	}
	return passed, drop.None
}

// withholds says why a route's own attributes keep it from a peer.
func (b *ASBR) withholds(kind mvpnsa.RouteType, a *wire.Attrs, to *rib.Source) drop.Reason {
	confinement := a.Confinement()
	staysInMember := confinement == wire.NoExportSubconfed
	staysInAS := staysInMember || confinement == wire.NoExport && kind != mvpnsa.Leaf // every Leaf route has NO_EXPORT, RFC 6514 section 9.2.3.4.1
	switch {
	case confinement == wire.NoAdvertise, to.Role.OtherMember && staysInMember, isNeighbor(to) && staysInAS:
		return drop.NoExport
	case isNeighbor(to) && a.HasCrossedAS(to.ASN):
		return drop.ASInPath
	case a.PMSI != nil && a.NextHop.Is4() != b.nextHop.Is4() && a.PMSI.Type != 0:
		return drop.TunnelFamily // the next hop tells the family of the tunnel's addresses, RFC 6515 section 4.2
	}
	return drop.None
}
