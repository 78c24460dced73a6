package report

import (
	"cmp"
	"fmt"
	"io"
	"iter"
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/drop"
	"sagw/internal/gateway"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
	"sagw/internal/vpn/inspect"
	"sagw/meshgroup"
)

var sourcesTable = Table{
	Name:    "sources",
	Help:    "Active sources and where each is sent",
	Filters: api.AllFilters,
	IsLarge: true,
	Rows:    RowsOf((*Backend).Sources, printSources),
}

// Sources yields the active sources. The RP and the peer of the filter may be those of any origin.
func (b *Backend) Sources(f api.Filter) iter.Seq[api.Source] {
	originPasses := func(o meshgroup.Origin) bool { return f.RPAndPeer(o.RP, o.Peer) }
	all := batches(b.selected(f.VPN), func(v gateway.View, cursor uint32, add func(api.Source)) uint32 {
		reach := v.Reach(b.gateway.Speaker())
		return v.WalkSources(cursor, func(s *meshgroup.Source) {
			if f.Flow(s.Source, s.Group) && slices.ContainsFunc(s.Origins, originPasses) {
				add(sourceRow(v.Config().Name, reach, s))
			}
		})
	})
	return only(all, func(s *api.Source) bool { return f.Finds(s.Source, s.Group, s.RP, s.Peer) })
}

func sourceRow(vpnName string, reach *inspect.Reach, s *meshgroup.Source) api.Source {
	chosen := &s.Origins[0]
	row := api.Source{
		VPN: vpnName, Source: s.Source, Group: s.Group, Origin: chosen.Kind.String(), RP: chosen.RP, Peer: chosen.Peer,
		Expires: chosen.Expires, Origins: len(s.Origins), Announced: s.Route.Reason == drop.None, SentTo: []netip.Addr{},
	}
	peers, why := reach.OfSource(s)
	if why == drop.EchoWait {
		why = causeOfWait(reach, s.SG)
	}
	row.BGPPeers = peers
	if why != drop.LearnedFromBGP {
		row.NotInBGP = api.ReasonOf(why)
	}
	for _, d := range s.Peers {
		if d.Reason == drop.None && !slices.Contains(row.SentTo, d.Peer) {
			row.SentTo = append(row.SentTo, d.Peer)
		}
	}
	kind, isOnly := inspect.OnlyKnownBy(s)
	if isOnly {
		row.Only = kind.String()
	}
	return row
}

// causeOfWait names what would keep a waiting source out of BGP anyway. With every session down, the wait never ends.
func causeOfWait(reach *inspect.Reach, sg mcast.SG) drop.Reason {
	_, why := reach.OfSource(&meshgroup.Source{SG: sg})
	return cmp.Or(why, drop.EchoWait)
}

func printSources(w io.Writer, rows iter.Seq[api.Source]) error {
	once := firstOfEachReason()
	return text.Table(w, rows, func(s *api.Source) []string { return once(s.NotInBGP) },
		text.Column("VPN", func(s *api.Source) string { return s.VPN }),
		text.Column("SOURCE", func(s *api.Source) string { return text.Address(s.Source) }),
		text.Column("GROUP", func(s *api.Source) string { return text.Address(s.Group) }),
		text.Column("ORIGIN", origins),
		text.Column("RP", func(s *api.Source) string { return text.Address(s.RP) }),
		text.Column("FROM", func(s *api.Source) string { return text.Address(s.Peer) }),
		text.Column("EXPIRES", func(s *api.Source) string { return text.Span(s.Expires) }),
		text.Column("SENT TO", sentTo),
	)
}

func origins(s *api.Source) string {
	if s.Origins > 1 {
		return fmt.Sprint(s.Origin, " +", s.Origins-1)
	}
	return s.Origin
}

func sentTo(s *api.Source) string {
	peers := text.Addresses(s.SentTo)
	switch {
	case s.NotInBGP.Name != "":
		return text.Words(peers, "(not to BGP: "+s.NotInBGP.Name+")")
	case s.Announced:
		return strings.TrimSpace("bgp " + peers)
	}
	return peers
}
