package report

import (
	"cmp"

	"sagw/internal/fib"
	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/tunnel"
	"sagw/internal/vpn"
	"sagw/meshgroup"
)

func vpnRow(v gateway.View, warnings vpn.Warnings) api.VPN {
	c, stats := v.Config(), v.Stats()
	health := v.Health()
	sources, flows := &stats.Sources, &stats.Joins
	row := api.VPN{
		Name: c.Name, Description: c.Description, RD: c.Export.RD.String(), GlobalTable: c.Import.Global, ObserveOnly: c.Sources.ObserveOnly,
		ImportTargets: texts(c.Import.Targets), ExportTargets: texts(v.ExportTargets()),
		Up: len(v.Problems()) == 0, Problems: v.Problems(), Warnings: append([]string{}, warnings.Sentences...), RPTSPT: warnings.RPTSPT,
		CannotForward: health.CannotForward, YieldsDR: health.YieldsDR, UnreachablePrefixes: len(health.Unreachable),

		Sources: sources.Sources, MaxSources: c.Sources.MaxSources, SourcesByOrigin: map[string]int{},
		OnlyMSDP: sources.OnlyMSDP, OnlyBGP: sources.OnlyBGP, ToBGP: sources.ToBGP, ToMSDP: sources.ToMSDP,
		Routes: sources.Routes, MaxRoutes: c.Sources.MaxRoutes, RoutesDelayed: sources.RoutesDelayed, RoutesMarked: sources.RoutesMarked,

		Joins: flows.Flows, MaxJoins: c.Joins.MaxJoins, JoinRoutes: flows.Routes, JoinsWaiting: byReason(flows.ByReason[:]),
		Prefixes: stats.Prefixes, Members: []api.Member{}, Drops: byReason(sources.Drops[:]), Tunnel: tunnelRow(v, &stats),
	}
	for kind, count := range sources.ByOrigin {
		row.SourcesByOrigin[meshgroup.Kind(kind).String()] = count
	}
	for _, m := range v.Members() {
		row.Members = append(row.Members, api.Member{PE: m.PE, RD: m.RD.String(), Tunnel: tunnel.Text(m.Attrs), Problem: errorText(m.Problem)})
	}
	countRPs(&row, v)
	row.NearlyFull, row.NearlyFullCount = nearlyFull(v)
	row.IGMP = igmpRow(v)
	if c.PIM != nil {
		row.PIMReceived = byPIMType(stats.PIMReceived)
		row.PIMSent = byPIMType(stats.PIMSent)
	}
	if c.MSDP.CarriesData {
		row.SAData = map[string]uint64{"received": stats.Data.Received, "sent": stats.Data.Sent, "delivered": stats.Data.Delivered}
	}
	if v.Forwarded != nil {
		row.Senders, row.MaxSenders = stats.Senders, c.PIM.Senders.MaxSenders
		row.Forwarded = byDirection(v.Forwarded.Totals())
	}
	return row
}

func nearlyFull(v gateway.View) (rows []api.Allowance, count int) {
	some, count := v.NearlyFull()
	for _, a := range some {
		rows = append(rows, api.Allowance{ConfigKey: vpn.AllowanceKey(a), For: cmp.Or(a.Peer, a.Address), Sources: a.Held, MaxSources: a.Max})
	}
	return rows, count
}

func byPIMType(counts vpn.PIMCounts) map[string]uint64 {
	named := map[string]uint64{}
	for kind, count := range counts {
		named[vpn.PIMType(kind).String()] = count
	}
	return named
}

func byDirection(t fib.Totals) map[string]api.Counts {
	return map[string]api.Counts{
		"from_core": api.Counts(t.FromCore), "to_core": api.Counts(t.ToCore),
		"from_site": api.Counts(t.FromSite), "to_site": api.Counts(t.ToSite),
	}
}
