package inspect

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/advert"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/rp"
	"sagw/internal/vpn/rp/senders"
	"sagw/internal/vpn/tib"
	"sagw/meshgroup"
)

// A Fate says what has become of a source.
type Fate uint8

// The fates, from the best known to the least.
const (
	Active     Fate = iota
	Rejected        // for a Reason
	OverLimit       // a route is imported, but was turned away, and the record of that is gone
	Ended           // its last origin was withdrawn or expired
	Unfit           // it can never be an any-source flow, for a Reason
	NeverHeard      // as far as the records go back
)

// An Explanation is all that a VPN knows of one (S,G).
type Explanation struct {
	Source  meshgroup.Source
	Fate    Fate
	Reason  drop.Reason
	RP      netip.Addr       // of the group, if the VPN has one
	Sender  *senders.Sender  // if the source is a host whose DR we are
	Route   wire.NLRI        // that the VPN would originate for it
	Joins   []tib.Join       // (*,G), then (S,G)
	History []journal.Record // newest first

	StaysAtSite bool // the boundary denies it
}

// Explain says what the VPN knows of sg. Set imported if BGP holds a Source Active route for it that the VPN imports.
// Without a source, it says what concerns the group as a whole.
func (v *View) Explain(sg mcast.SG, imported bool) Explanation {
	e := Explanation{Source: v.vpn.Sources.Describe(sg), Route: advert.SourceRoute(v.vpn.Config, sg)}
	for _, tree := range slices.Compact([]mcast.Tree{mcast.SharedTreeOf(sg.Group), mcast.TreeOf(sg)}) {
		join, exists := v.vpn.Trees.Describe(tree)
		if exists {
			e.Joins = append(e.Joins, join)
		}
	}

	sender, isSender := v.vpn.DR.Describe(sg)
	if isSender {
		e.Sender = &sender
	}

	concernsOthers := func(r journal.Record) bool { return r.SG != sg && r.SG != mcast.SG{Group: sg.Group} }
	e.History = v.withDetails(slices.DeleteFunc(v.vpn.Journal.All(), concernsOthers))
	slices.SortStableFunc(e.History, func(a, b journal.Record) int { return b.Last.Compare(a.Last) })

	e.RP, _ = v.vpn.RPs.For(sg.Group)
	e.StaysAtSite = !v.vpn.Sources.MayCross(sg)
	e.Fate, e.Reason = e.fate(imported, whyUnfit(&v.vpn.Config.Sources.Groups, sg))
	return e
}

// PastSources returns the sources of a group that were lately rejected or withdrawn. One may be listed several times.
func (v *View) PastSources(group netip.Addr) (sources []netip.Addr) {
	for _, r := range v.vpn.Journal.All() {
		if r.Group == group && r.Source.IsValid() {
			sources = append(sources, r.Source)
		}
	}
	return sources
}

// Unheard explains an (S,G) that no VPN knows of.
func Unheard(sg mcast.SG) Explanation {
	e := Explanation{Source: meshgroup.Source{SG: sg}}
	e.Fate, e.Reason = e.fate(false, whyUnfit(&meshgroup.Groups{}, sg))
	return e
}

// whyUnfit judges a group without a source by a source that is certainly fit.
func whyUnfit(groups *meshgroup.Groups, sg mcast.SG) drop.Reason {
	if !sg.Source.IsValid() {
		sg.Source = netip.MustParseAddr("192.0.2.1")
		if sg.Group.Is6() {
			sg.Source = netip.MustParseAddr("2001:db8::1")
		}
	}
	return rp.WhyNotAnySource(groups, sg)
}

func (e *Explanation) fate(imported bool, unfitFor drop.Reason) (Fate, drop.Reason) {
	last := slices.IndexFunc(e.History, explainsAbsence)
	wasKnown := last >= 0 || !e.Source.EchoUntil.IsZero()
	wasRejected := last >= 0 && e.History[last].Reason != drop.None
	boundaryHasOpened := wasRejected && e.History[last].Reason == drop.Boundary && !e.StaysAtSite
	isTurnedAway := imported && unfitFor == drop.None
	switch {
	case len(e.Source.Origins) > 0:
		return Active, drop.None
	case isTurnedAway && e.StaysAtSite:
		return Rejected, drop.Boundary
	case wasRejected && !boundaryHasOpened:
		return Rejected, e.History[last].Reason
	case isTurnedAway:
		return OverLimit, drop.VPNLimit
	case wasKnown:
		return Ended, drop.None
	case unfitFor != drop.None:
		return Unfit, unfitFor
	default:
		return NeverHeard, drop.None
	}
}

// explainsAbsence is false for the drops that do not keep a source out of the table.
func explainsAbsence(r journal.Record) bool {
	concernsReceivers := r.Kind == journal.OriginJoin || r.Kind == journal.OriginPIM || r.Kind == journal.OriginIGMP
	concernsOnePacket := slices.Contains([]drop.Reason{drop.BadData, drop.DataRate, drop.DataNotSent, drop.EncapsulationRate}, r.Reason)
	return !concernsReceivers && !concernsOnePacket && r.Reason != drop.FilterOut && r.Reason != drop.EchoMemoryFull
}
