package report

import (
	"sagw/internal/gateway"
	"sagw/internal/operator/api"
)

// igmpRow is nil for a VPN that serves no hosts.
func igmpRow(v gateway.View) *api.IGMP {
	c := v.Config().PIM
	if c == nil || len(c.IGMP.Interfaces) == 0 {
		return nil
	}
	stats := v.Hosts().Stats()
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
