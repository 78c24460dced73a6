package report

import (
	"iter"
	"slices"
	"time"

	"sagw/internal/gateway"
	"sagw/internal/igmp"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/internal/vpn"
)

// Groups yields each VPN's interfaces that have no members, and then its memberships. The filter's source is one that a
// membership lists, and its peer is the last reporter.
func (b *Backend) Groups(f api.Filter) iter.Seq[api.Group] {
	all := batches(b.selected(f.VPN), func(v gateway.View, cursor uint32, add func(api.Group)) uint32 {
		name := v.Config().Name
		if cursor == 0 {
			for _, link := range v.IGMPStats().Links {
				if link.Groups == 0 {
					add(api.Group{VPN: name, Interface: link.Interface, Querier: querierOf(link)})
				}
			}
		}
		return v.WalkMemberships(time.Now(), cursor, func(m *vpn.Membership) { add(groupRow(name, m)) })
	})
	return only(all, func(g *api.Group) bool {
		groupPasses := !f.Group.IsValid() || f.Group.Contains(g.Group)
		sourcePasses := !f.Source.IsValid() || slices.ContainsFunc(slices.Concat(g.Sources, g.Excluded), f.Source.Contains)
		peerPasses := !f.Peer.IsValid() || f.Peer == g.Reporter
		return groupPasses && sourcePasses && peerPasses
	})
}

func groupRow(vpnName string, m *vpn.Membership) api.Group {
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
	for _, m := range v.MembershipsOf(time.Now(), sg) {
		rows = append(rows, groupRow(v.Config().Name, &m))
	}
	return rows
}

func querierOf(l igmp.LinkState) api.Querier {
	return api.Querier{Address: l.Querier, Version: l.Version.Name(l.Address), Self: l.Querier == l.Address}
}

// igmpRow is nil for a VPN that serves no hosts.
func igmpRow(v gateway.View) *api.IGMP {
	c := v.Config().PIM
	if c == nil || len(c.IGMP.Interfaces) == 0 {
		return nil
	}
	stats := v.IGMPStats()
	row := &api.IGMP{
		Memberships: stats.Memberships, MaxMemberships: c.IGMP.Router.MaxMemberships, Links: []api.IGMPLink{},
		Received: map[string]uint64{"query": stats.Queries, "report": stats.Reports, "leave": stats.Leaves},
		Sent:     map[string]uint64{"query": stats.QueriesSent},
	}
	for _, l := range stats.Links {
		link := api.IGMPLink{Interface: l.Interface, Protocol: "igmp", Groups: l.Groups, Querier: querierOf(l)}
		if l.Address.Is6() {
			link.Protocol = "mld"
		}
		row.Links = append(row.Links, link)
	}
	return row
}
