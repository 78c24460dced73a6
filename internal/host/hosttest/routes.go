// Package hosttest makes routing tables for tests, as package monitor does from the kernel's notices.
package hosttest

import (
	"net/netip"
	"slices"

	"sagw/internal/host"
)

// links are numbered from one, and all up.
type links []string

func (l links) Link(index host.LinkIndex) host.LinkState {
	return host.LinkState{Name: l[index-1], Enabled: true, Carrier: true}
}

func (links) Nexthop(host.NexthopID) host.ResolvedNexthop { return host.ResolvedNexthop{} }

// Routes returns a table in which several routes for one prefix are equal-cost paths.
func Routes(list []host.Route) *host.Routes {
	var names links
	hops := map[netip.Prefix][]host.Hop{}
	copies := [host.Families]*host.Table{host.NewTable(), host.NewTable()}
	for _, route := range list {
		if route.Interface != "" {
			if !slices.Contains(names, route.Interface) {
				names = append(names, route.Interface)
			}
			index := host.LinkIndex(slices.Index(names, route.Interface) + 1)
			hops[route.Prefix] = append(hops[route.Prefix], host.Hop{Link: index, Gateway: route.NextHop})
		}
		change := host.RouteChange{Prefix: route.Prefix, Operation: host.AddOnly, Route: host.KernelRoute{Hops: hops[route.Prefix]}}
		if len(change.Route.Hops) == 0 {
			change.Route.Action = host.Reject
		}
		copies[host.FamilyOf(route.Prefix.Addr())].Apply(&change)
	}
	return host.Publish(copies, names, nil, true)
}
