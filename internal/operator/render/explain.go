package render

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"sagw/internal/operator/api"
)

func why(r api.Reason) string {
	return when(r.Name != "", fmt.Sprintf("%s: %s%s", r.Name, r.Text, when(r.ConfigKey != "", " (see "+r.ConfigKey+")")))
}

func fix(text string) string { return when(text != "", "Fix: "+text+".") }

// Explanations prints a list of api.Explanation.
func Explanations(w io.Writer, body io.Reader) error {
	separator := ""
	return api.Rows(body, func(e *api.Explanation) {
		_, _ = io.WriteString(w, separator+Explanation(e))
		separator = "\n"
	})
}

// An outline is lines under headings. It gives each fix once.
type outline struct {
	strings.Builder
	heading string
	fixes   map[string]bool
}

func (o *outline) line(heading string, parts ...string) {
	if heading != o.heading {
		o.WriteString(heading + ":\n")
	}
	o.heading = heading
	o.WriteString("  " + Plain(words(parts...)) + "\n")
}

// fix goes under the last line.
func (o *outline) fix(text string) {
	if text != "" && !o.fixes[text] {
		o.fixes[text] = true
		o.WriteString("    " + Plain(fix(text)) + "\n")
	}
}

// Explanation returns the text of one.
func Explanation(e *api.Explanation) string {
	o := &outline{fixes: map[string]bool{}}
	o.WriteString(Plain(words(flow(e.Source, e.Group), labelled("in VPN", e.VPN), e.Summary)) + ".\n")
	o.fix(e.Reason.Fix)

	o.sender(e.Sender)
	o.origins(e)
	o.learnedRP(e)
	o.deliveries("Sent", "Not sent", e.Deliveries)
	o.deliveries("Reflected", "Not reflected", e.Reflected)
	o.border(e)
	o.memberships(e)
	o.joins(e)
	o.routesNotImported(e)
	o.history(e)
	o.surroundings(e)
	return o.String()
}

func (o *outline) origins(e *api.Explanation) {
	for i, origin := range e.Origins {
		o.line("Heard", origin.Origin, labelled("from", address(origin.Peer)), labelled("RD", origin.RD),
			labelled("of PE", address(origin.Originator)), labelled("with RP", address(origin.RP)),
			when(origin.AcceptedAs != "", "("+origin.AcceptedAs+")"), labelled("expiring in", span(origin.Expires)),
			when(origin.Marked, "- marked, since it repeats a route from another site"),
			when(i == 0, "<- chosen: "+e.TieBreak), labelled("- not converted,", why(origin.Reason)))
		o.fix(origin.Reason.Fix)
	}
}

func (o *outline) deliveries(sent, notSent string, deliveries []api.Delivery) {
	for _, d := range deliveries {
		if d.Sent {
			o.line(sent, d.Protocol, address(d.Peer), labelled("with RP", address(d.RP)), labelled("and", strings.Join(d.Targets, " ")),
				labelled("- warning:", d.Warning))
		}
	}
	for _, d := range deliveries {
		if !d.Sent {
			o.line(notSent, d.Protocol, address(d.Peer), "-", why(d.Reason)+when(d.Detail != "", "; "+d.Detail))
			o.fix(d.Reason.Fix)
		}
	}
}

func (o *outline) joins(e *api.Explanation) {
	for _, j := range e.Joins {
		o.line("Joins", flow(j.Source, j.Group), j.State, labelled("for", receivers(&j)), towards(&j), labelled("-", why(j.Reason)))
		o.fix(j.Reason.Fix)
		o.selectiveTunnel(j.Selective)
	}
	if e.Active && len(e.Joins)+len(e.JoinsNotImported) == 0 {
		o.line("Joins", "none: no receiver here or elsewhere has asked this gateway for it")
	}
	for _, r := range e.JoinsNotImported {
		o.line("Joins that no VPN imports", r.Type, "RD", r.RD, labelled("from", address(r.Peer)), "with", strings.Join(r.Communities, " "),
			"-", joinTarget(e))
		o.fix(api.JoinNotImportedFix)
	}
}

func joinTarget(e *api.Explanation) string {
	switch {
	case e.VPN == "":
		return "it may be meant for another PE"
	case e.JoinTarget == "":
		return "this VPN takes no joins, since it has neither [vpn.pim] nor [[vpn.upstream.local]]"
	}
	return "this VPN takes joins with " + e.JoinTarget
}

func (o *outline) routesNotImported(e *api.Explanation) {
	for _, r := range e.NotImported {
		o.line("Routes not imported (see vpn.import_targets)", "RD", r.RD, labelled("from", address(r.Peer)), labelled("of VPN", r.VPN),
			"with", strings.Join(r.Communities, " "), when(e.VPN != "", "- this VPN imports "+cmp.Or(strings.Join(e.ImportTargets, " "), "no target")))
	}
}

func (o *outline) history(e *api.Explanation) {
	for _, r := range e.History {
		o.line("Lately", span(r.Last), "ago:", r.Origin, address(r.Peer), labelled("with RP", address(r.RP)), "-",
			whyRejected(&r), when(r.Reason.Name == "", "withdrawn or expired"), when(r.Count > 1, fmt.Sprintf("(%d times)", r.Count)))
		isOver := e.Active && r.Origin != api.PIM && r.Origin != api.OriginIGMP
		if !isOver {
			o.fix(r.Reason.Fix)
		}
	}
	if !e.EchoUntil.IsZero() {
		o.line("Reflected SAs", "for another", span(e.EchoUntil),
			"an SA that repeats the withdrawn route may have been reflected, and is announced with a mark (see vpn.echo_hold_time)")
	}
}

func whyRejected(r *api.Record) string { return why(r.Reason) + when(r.Detail != "", "; "+r.Detail) }

func (o *outline) surroundings(e *api.Explanation) {
	for _, problem := range e.Problems {
		o.line("Problems of the VPN", problem)
	}
	for _, warning := range e.Warnings {
		o.line("Warnings of the VPN", warning)
	}
	for _, p := range e.PeersDown {
		o.line("Peers that are down", p.Protocol, address(p.Address), labelled("in VPN", p.VPN), p.State, labelled("-", cmp.Or(p.Problem, p.LastError)))
	}
	for _, hint := range e.Hints {
		o.line("What to look at next", hint)
	}
}

func towards(j *api.Join) string {
	isOnLink := !j.PE.IsValid() && !j.Neighbor.IsValid() && j.Interface != ""
	return labelled("towards", words(when(isOnLink, "the source"), upstream(j)))
}
