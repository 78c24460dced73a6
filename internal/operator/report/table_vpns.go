package report

import (
	"cmp"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
	"sagw/internal/probe"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/inspect"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/site"
	"sagw/meshgroup"
)

var vpnsTable = Table{
	Name:    "vpns",
	Help:    "VPNs, their sizes and their problems",
	Filters: []api.Parameter{api.ByVPN},
	Rows:    RowsOf((*Backend).VPNs, printVPNs),
}

// VPNs yields the VPNs.
func (b *Backend) VPNs(f api.Filter) iter.Seq[api.VPN] {
	return batches(b.selected(f.VPN), func(v gateway.View, _ uint32, add func(api.VPN)) uint32 {
		add(vpnRow(v, v.Warnings(b.gateway.Speaker())))
		return 0
	})
}

func vpnRow(v gateway.View, warnings inspect.Warnings) api.VPN {
	c, stats := v.Config(), v.Stats()
	health := v.Health()
	sources, flows := &stats.Sources, &stats.Joins
	row := api.VPN{
		Name: c.Name, Description: c.Description, RD: c.Export.RD.String(), GlobalTable: c.Import.Global, ObserveOnly: c.Sources.ObserveOnly,
		ImportTargets: texts(c.Import.Targets), ExportTargets: texts(v.ExportTargets()),
		Up: len(v.Problems()) == 0, Problems: v.Problems(), Warnings: append([]string{}, warnings.Sentences...), RPTSPT: warnings.RPTSPT,
		Restarts: v.Restarts, CannotForward: health.CannotForward, YieldsDR: health.YieldsDR, Impaired: health.IsImpaired, UnreachablePrefixes: len(health.Unreachable),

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
		row.Members = append(row.Members, api.Member{
			PE: m.PE, RD: m.RD.String(), Tunnel: tunnel.Text(m.Attrs), Problem: errorText(m.Problem), Probes: text.When(m.IsProbed, m.Probes.String()),
		})
	}
	for _, seat := range v.Seats() {
		if why := seat.Concession.String(); why != "" {
			row.YieldsDROn = append(row.YieldsDROn, api.Concession{Interface: seat.Interface, Family: seat.FamilyName(), Why: why})
		}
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
		row.JoinsSilent = map[string]int{drop.NoPackets.String(): stats.Silent, drop.WrongInterface.String(): stats.Misdirected}
		row.Forwarded = byDirection(v.Forwarded.Totals())
	}
	return row
}

func nearlyFull(v gateway.View) (rows []api.Allowance, count int) {
	some, count := v.NearlyFull()
	for _, a := range some {
		rows = append(rows, api.Allowance{ConfigKey: journal.AllowanceKey(a), For: cmp.Or(a.Peer, a.Address), Sources: a.Held, MaxSources: a.Max})
	}
	return rows, count
}

func byPIMType(counts site.PIMCounts) map[string]uint64 {
	named := map[string]uint64{}
	for kind, count := range counts {
		named[site.PIMType(kind).String()] = count
	}
	return named
}

func byDirection(t fib.Totals) map[string]api.Counts {
	return map[string]api.Counts{
		"from_core": api.Counts(t.FromCore), "to_core": api.Counts(t.ToCore),
		"from_site": api.Counts(t.FromSite), "to_site": api.Counts(t.ToSite),
	}
}

func countRPs(row *api.VPN, v gateway.View) {
	stats := v.RPs().Stats()
	row.BSRs, row.RPChanges, row.RPMappings = stats.BSRs, stats.Changes, map[string]int{}
	for origin, count := range stats.Mappings {
		row.RPMappings[rpmap.Origin(origin).String()] = count
	}
}

func printVPNs(w io.Writer, rows iter.Seq[api.VPN]) error {
	return text.Table(w, rows, vpnTroubles,
		text.Column("VPN", func(v *api.VPN) string { return v.Name }),
		text.Column("RD", func(v *api.VPN) string { return cmp.Or(text.When(v.GlobalTable, "global"), v.RD) }),
		text.Column("STATE", vpnState),
		text.Column("SOURCES", func(v *api.VPN) string { return fmt.Sprint(v.Sources, "/", v.MaxSources) }),
		text.Column("ROUTES", func(v *api.VPN) string { return fmt.Sprint(v.Routes) }),
		text.Column("JOINS", func(v *api.VPN) string { return fmt.Sprint(v.Joins) }),
		text.Column("TARGETS", vpnTargets),
		text.Column("NOTES", vpnNotes),
		text.Column("DESCRIPTION", func(v *api.VPN) string { return text.Words(v.Description) }),
	)
}

func vpnState(v *api.VPN) string {
	state := cmp.Or(text.When(!v.Up, "incomplete"), text.When(v.ObserveOnly, "observing"), "up")
	return text.Words(state, cmp.Or(text.When(v.RPTSPT, "(rpt-spt)"), text.When(len(v.Warnings) > 0, "(warning)")))
}

func vpnTargets(v *api.VPN) string {
	short := func(targets []string) string { return strings.ReplaceAll(strings.Join(targets, ","), "target:", "") }
	if slices.Equal(v.ImportTargets, v.ExportTargets) {
		return short(v.ImportTargets)
	}
	return text.Words(text.Labelled("import", short(v.ImportTargets)), text.Labelled("export", short(v.ExportTargets)))
}

func vpnNotes(v *api.VPN) string {
	var notes []string
	if v.ObserveOnly {
		notes = append(notes, fmt.Sprintf("%d only in MSDP, %d only in BGP", v.OnlyMSDP, v.OnlyBGP))
	}
	if silent := v.SilentJoins(); silent > 0 {
		notes = append(notes, fmt.Sprint(silent, " joined without packets"))
	}
	if v.RoutesDelayed > 0 {
		notes = append(notes, fmt.Sprint(v.RoutesDelayed, " routes delayed"))
	}
	for _, a := range v.NearlyFull {
		notes = append(notes, text.Words(a.ConfigKey, text.Labelled("for", text.Address(a.For)), fmt.Sprint("at ", a.Sources, "/", a.MaxSources)))
	}
	if v.NearlyFullCount > len(v.NearlyFull) {
		notes = append(notes, fmt.Sprint(v.NearlyFullCount-len(v.NearlyFull), " more near their limit"))
	}
	return strings.Join(notes, "; ")
}

func vpnTroubles(v *api.VPN) []string {
	lines := tunnelLines(v.Tunnel)
	for _, problem := range v.Problems {
		lines = append(lines, "Problem: "+problem)
	}
	if v.Restarts > 0 {
		lines = append(lines, fmt.Sprint("Restarts after an internal error: ", v.Restarts, "; the log has the cause, which is a bug to report"))
	}
	if v.CannotForward {
		lines = append(lines, "It cannot forward, so it announces no tunnel or prefix and does not stand for DR")
	} else if v.YieldsDR {
		lines = append(lines, "BGP is down or may not have sent all routes yet, so it does not stand for DR")
	}
	for _, concession := range v.YieldsDROn {
		lines = append(lines, concession.Text())
	}
	for _, m := range v.Members {
		if m.Probes == probe.Restarting.String() {
			lines = append(lines, fmt.Sprintf("PE %v is restarting, so its tunnel is believed without probes", m.PE))
		}
	}
	if v.Impaired && !v.CannotForward {
		lines = append(lines, "It asks other sites to prefer its partner, since the kernel has refused flows or a via is no PIM neighbour")
	}
	for _, warning := range v.Warnings {
		lines = append(lines, "Warning: "+warning)
	}

	once := text.FirstOfEach()
	for _, m := range v.Members {
		if m.Problem != "" {
			lines = append(lines, fmt.Sprintf("Warning: member %v RD %s: %s", m.PE, m.RD, m.Problem))
			lines = append(lines, once(text.Fix(drop.UnusableTunnel.Fix()))...)
		}
	}
	return lines
}
