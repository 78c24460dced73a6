package report

import (
	"io"
	"iter"
	"slices"
	"time"

	"sagw/internal/gateway"
	"sagw/internal/igmp"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
	"sagw/internal/vpn/site"
)

var groupsTable = Table{
	Name:    "groups",
	Help:    "What hosts have joined by IGMP and MLD, and each interface's querier",
	Filters: []api.Parameter{api.ByVPN, api.BySource, api.ByGroup, api.ByPeer},
	Rows:    RowsOf((*Backend).Groups, printGroups),
}

// Groups yields each VPN's interfaces that have no members, and then its memberships. The filter's source is one that a
// membership lists, and its peer is the last reporter.
func (b *Backend) Groups(f api.Filter) iter.Seq[api.Group] {
	all := batches(b.selected(f.VPN), func(v gateway.View, cursor uint32, add func(api.Group)) uint32 {
		name := v.Config().Name
		if cursor == 0 {
			for _, link := range v.Hosts().Stats().Links {
				if link.Groups == 0 {
					add(api.Group{VPN: name, Interface: link.Interface, Querier: querierOf(link)})
				}
			}
		}
		return v.Hosts().Walk(time.Now(), cursor, func(m *site.Membership) { add(groupRow(name, m)) })
	})
	return only(all, func(g *api.Group) bool {
		groupPasses := !f.Group.IsValid() || f.Group.Contains(g.Group)
		sourcePasses := !f.Source.IsValid() || slices.ContainsFunc(slices.Concat(g.Sources, g.Excluded), f.Source.Contains)
		peerPasses := !f.Peer.IsValid() || f.Peer == g.Reporter
		return groupPasses && sourcePasses && peerPasses
	})
}

func groupRow(vpnName string, m *site.Membership) api.Group {
	row := api.Group{
		VPN: vpnName, Interface: m.Link.Interface, Group: m.Group, Mode: api.Include, Sources: m.Named, Excluded: m.Excluded,
		Version: m.Version.Name(m.Group), Reporter: m.Reporter, Expires: m.Expires, Querier: querierOf(m.Link), Reason: api.ReasonOf(m.Reason),
	}
	if m.AnySource {
		row.Mode = api.Exclude
	}
	return row
}

func membershipRows(v gateway.View, sg mcast.SG) (rows []api.Group) {
	for _, m := range v.Hosts().MembershipsOf(time.Now(), sg) {
		rows = append(rows, groupRow(v.Config().Name, &m))
	}
	return rows
}

func querierOf(l igmp.LinkState) api.Querier {
	return api.Querier{Address: l.Querier, Version: l.Version.Name(l.Address), Self: l.Querier == l.Address}
}

func printGroups(w io.Writer, rows iter.Seq[api.Group]) error {
	once := text.FirstOfEach()
	return text.Table(w, rows, func(g *api.Group) []string { return once(whyAndFix(g.Reason)) },
		text.Column("VPN", func(g *api.Group) string { return g.VPN }),
		text.Column("INTERFACE", func(g *api.Group) string { return g.Interface }),
		text.Column("GROUP", func(g *api.Group) string { return text.Address(g.Group) }),
		text.Column("SOURCES", wantedSources),
		text.Column("STATE", groupState),
		text.Column("VERSION", func(g *api.Group) string { return g.Version }),
		text.Column("REPORTER", func(g *api.Group) string { return text.Address(g.Reporter) }),
		text.Column("EXPIRES", func(g *api.Group) string { return text.Span(g.Expires) }),
		text.Column("QUERIER", func(g *api.Group) string {
			return text.Words(text.Address(g.Querier.Address), text.When(g.Querier.Self, "(this gateway)"))
		}),
	)
}

func groupState(g *api.Group) string {
	switch {
	case !g.Group.IsValid():
		return "no members"
	case g.Reason.Name != "":
		return g.Reason.Name
	}
	return "served"
}

func wantedSources(g *api.Group) string {
	if g.Mode == api.Exclude {
		return text.Words("any", text.Labelled("but", text.SomeAddresses(g.Excluded)))
	}
	return text.SomeAddresses(g.Sources)
}
