package render

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"sagw/internal/drop"
	"sagw/internal/operator/api"
)

// VPNs prints a list of api.VPN.
func VPNs(w io.Writer, body io.Reader) error {
	type v = api.VPN
	return annotatedTable(w, body, vpnTroubles,
		column[v]{"VPN", func(v *v) string { return v.Name }},
		column[v]{"RD", func(v *v) string { return cmp.Or(when(v.GlobalTable, "global"), v.RD) }},
		column[v]{"STATE", vpnState},
		column[v]{"SOURCES", func(v *v) string { return fmt.Sprint(v.Sources, "/", v.MaxSources) }},
		column[v]{"ROUTES", func(v *v) string { return fmt.Sprint(v.Routes) }},
		column[v]{"JOINS", func(v *v) string { return fmt.Sprint(v.Joins) }},
		column[v]{"TARGETS", vpnTargets},
		column[v]{"NOTES", vpnNotes},
		column[v]{"DESCRIPTION", func(v *v) string { return words(v.Description) }},
	)
}

func vpnState(v *api.VPN) string {
	state := cmp.Or(when(!v.Up, "incomplete"), when(v.ObserveOnly, "observing"), "up")
	return words(state, cmp.Or(when(v.RPTSPT, "(rpt-spt)"), when(len(v.Warnings) > 0, "(warning)")))
}

func vpnTargets(v *api.VPN) string {
	short := func(targets []string) string { return strings.ReplaceAll(strings.Join(targets, ","), "target:", "") }
	if slices.Equal(v.ImportTargets, v.ExportTargets) {
		return short(v.ImportTargets)
	}
	return words(labelled("import", short(v.ImportTargets)), labelled("export", short(v.ExportTargets)))
}

func vpnNotes(v *api.VPN) string {
	var notes []string
	if v.ObserveOnly {
		notes = append(notes, fmt.Sprintf("%d only in MSDP, %d only in BGP", v.OnlyMSDP, v.OnlyBGP))
	}
	if v.RoutesDelayed > 0 {
		notes = append(notes, fmt.Sprint(v.RoutesDelayed, " routes delayed"))
	}
	for _, a := range v.NearlyFull {
		notes = append(notes, words(a.ConfigKey, labelled("for", address(a.For)), fmt.Sprint("at ", a.Sources, "/", a.MaxSources)))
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
	if v.CannotForward {
		lines = append(lines, "It cannot forward, so it announces no tunnel or prefix and does not stand for DR")
	} else if v.YieldsDR {
		lines = append(lines, "It has no routes from BGP, so it does not stand for DR")
	}
	for _, warning := range v.Warnings {
		lines = append(lines, "Warning: "+warning)
	}

	once := firstOfEach()
	for _, m := range v.Members {
		if m.Problem != "" {
			lines = append(lines, fmt.Sprintf("Warning: member %v RD %s: %s", m.PE, m.RD, m.Problem))
			lines = append(lines, once(fix(drop.UnusableTunnel.Fix()))...)
		}
	}
	return lines
}
