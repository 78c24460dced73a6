package render

import (
	"fmt"
	"io"
	"strings"

	"sagw/internal/operator/api"
)

func why(r api.Reason) string {
	return when(r.Name != "", fmt.Sprintf("%s: %s%s", r.Name, r.Text, when(r.ConfigKey != "", " (see "+r.ConfigKey+")")))
}

// Explanations prints a list of api.Explanation.
func Explanations(w io.Writer, body io.Reader) error {
	separator := ""
	return api.Rows(body, func(e *api.Explanation) {
		_, _ = io.WriteString(w, separator+Explanation(e))
		separator = "\n"
	})
}

// Explanation returns the text of one.
func Explanation(e *api.Explanation) string {
	var b strings.Builder
	b.WriteString(Plain(words(flow(e.Source, e.Group), labelled("in VPN", e.VPN), e.Summary)) + ".\n")
	last := ""
	line := func(heading string, parts ...string) {
		if heading != last {
			b.WriteString(heading + ":\n")
		}
		last = heading
		b.WriteString("  " + Plain(words(parts...)) + "\n")
	}
	for i, o := range e.Origins {
		line("Heard", o.Origin, labelled("from", address(o.Peer)), labelled("RD", o.RD), labelled("of PE", address(o.Originator)),
			labelled("with RP", address(o.RP)), when(o.AcceptedAs != "", "("+o.AcceptedAs+")"), labelled("expiring in", span(o.Expires)),
			when(o.Marked, "- marked, since it repeats a route from another site"),
			when(i == 0, "<- chosen: "+e.TieBreak), labelled("- not converted,", why(o.Reason)))
	}
	for _, d := range e.Deliveries {
		if d.Sent {
			line("Sent", d.Protocol, address(d.Peer), labelled("with RP", address(d.RP)), labelled("- warning:", d.Warning))
		}
	}
	for _, d := range e.Deliveries {
		if !d.Sent {
			line("Not sent", d.Protocol, address(d.Peer), "-", why(d.Reason))
		}
	}
	for _, j := range e.Joins {
		line("Joins", flow(j.Source, j.Group), j.State, labelled("for", receivers(&j)), labelled("towards", upstream(&j)), labelled("-", why(j.Reason)))
	}
	if e.Active && len(e.Joins) == 0 {
		line("Joins", "none: no receiver here or elsewhere has asked this gateway for it")
	}
	for _, r := range e.NotImported {
		line("Routes not imported (see vpn.import_targets)", "RD", r.RD, labelled("from", address(r.Peer)), labelled("of VPN", r.VPN),
			"with", strings.Join(r.Communities, " "))
	}
	for _, r := range e.History {
		line("Lately", span(r.Last), "ago:", r.Origin, address(r.Peer), labelled("with RP", address(r.RP)), "-",
			why(r.Reason), when(r.Reason.Name == "", "withdrawn or expired"), when(r.Count > 1, fmt.Sprintf("(%d times)", r.Count)))
	}
	if !e.EchoUntil.IsZero() {
		line("Echo rule", "for another", span(e.EchoUntil), "an SA that repeats the withdrawn route may be its echo, and is announced with a mark (see vpn.echo_hold_time)")
	}
	for _, problem := range e.Problems {
		line("Problems of the VPN", problem)
	}
	for _, p := range e.PeersDown {
		line("Peers that are down", p.Protocol, address(p.Address), labelled("in VPN", p.VPN), p.State, labelled("-", p.LastError))
	}
	return b.String()
}
