// Package render prints the gateway's answers that are not tables: explanations, events and the results of commands.
package render

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
)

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
	o.WriteString("  " + text.Plain(text.Words(parts...)) + "\n")
}

// fix goes under the last line.
func (o *outline) fix(remedy string) {
	if remedy != "" && !o.fixes[remedy] {
		o.fixes[remedy] = true
		o.WriteString("    " + text.Plain(text.Fix(remedy)) + "\n")
	}
}

// Explanation returns the text of one.
func Explanation(e *api.Explanation) string {
	o := &outline{fixes: map[string]bool{}}
	o.WriteString(text.Plain(text.Words(text.Flow(e.Source, e.Group), text.Labelled("in VPN", e.VPN), e.Summary)) + ".\n")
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
		o.line("Heard", origin.Origin, text.Labelled("from", text.Address(origin.Peer)), text.Labelled("RD", origin.RD),
			text.Labelled("of PE", text.Address(origin.Originator)), text.Labelled("with RP", text.Address(origin.RP)),
			text.When(origin.AcceptedAs != "", "("+origin.AcceptedAs+")"), text.Labelled("expiring in", text.Span(origin.Expires)),
			text.When(origin.Marked, "- marked, since it repeats a route from another site"),
			text.When(i == 0, "<- chosen: "+e.TieBreak), text.Labelled("- not converted,", origin.Reason.Why()))
		o.fix(origin.Reason.Fix)
	}
}

func (o *outline) deliveries(sent, notSent string, deliveries []api.Delivery) {
	for _, d := range deliveries {
		if d.Sent {
			o.line(sent, d.Protocol, text.Address(d.Peer), text.Labelled("with RP", text.Address(d.RP)), text.Labelled("and", strings.Join(d.Targets, " ")),
				text.Labelled("- warning:", d.Warning))
		}
	}
	for _, d := range deliveries {
		if !d.Sent {
			o.line(notSent, d.Protocol, text.Address(d.Peer), "-", d.Reason.Why()+text.When(d.Detail != "", "; "+d.Detail))
			o.fix(d.Reason.Fix)
		}
	}
}

func (o *outline) joins(e *api.Explanation) {
	for _, j := range e.Joins {
		o.line("Joins", text.Flow(j.Source, j.Group), j.State, text.Labelled("for", j.ReceiversText()), towards(&j), text.Labelled("-", j.Reason.Why()))
		o.fix(j.Reason.Fix)
		o.selectiveTunnel(j.Selective)
		o.traffic(&j)
	}
	if e.Active && len(e.Joins)+len(e.JoinsNotImported) == 0 {
		o.line("Joins", "none: no receiver here or elsewhere has asked this gateway for it")
	}
	for _, r := range e.JoinsNotImported {
		o.line("Joins that no VPN imports", r.Type, "RD", r.RD, text.Labelled("from", text.Address(r.Peer)), "with", strings.Join(r.Communities, " "),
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
		o.line("Routes not imported (see vpn.import_targets)", "RD", r.RD, text.Labelled("from", text.Address(r.Peer)), text.Labelled("of VPN", r.VPN),
			"with", strings.Join(r.Communities, " "), text.When(e.VPN != "", "- this VPN imports "+cmp.Or(strings.Join(e.ImportTargets, " "), "no target")))
	}
}

func (o *outline) history(e *api.Explanation) {
	for _, r := range e.History {
		o.line("Lately", text.Span(r.Last), "ago:", r.Origin, text.Address(r.Peer), text.Labelled("with RP", text.Address(r.RP)), "-",
			r.Why(), text.When(r.Reason.Name == "", "withdrawn or expired"), text.When(r.Count > 1, fmt.Sprintf("(%d times)", r.Count)))
		isOver := e.Active && r.Origin != api.PIM && r.Origin != api.OriginIGMP
		if !isOver {
			o.fix(r.Reason.Fix)
		}
	}
	if !e.EchoUntil.IsZero() {
		o.line("Reflected SAs", "for another", text.Span(e.EchoUntil),
			"an SA that repeats the withdrawn route may have been reflected, and is announced with a mark (see vpn.echo_hold_time)")
	}
}

func (o *outline) surroundings(e *api.Explanation) {
	for _, problem := range e.Problems {
		o.line("Problems of the VPN", problem)
	}
	for _, warning := range e.Warnings {
		o.line("Warnings of the VPN", warning)
	}
	for _, p := range e.PeersDown {
		o.line("Peers that are down", p.Protocol, text.Address(p.Address), text.Labelled("in VPN", p.VPN), p.State,
			text.Labelled("-", cmp.Or(p.Problem, p.LastError)))
	}
	for _, hint := range e.Hints {
		o.line("What to look at next", hint)
	}
}

func towards(j *api.Join) string {
	isOnLink := !j.PE.IsValid() && !j.Neighbor.IsValid() && j.Interface != ""
	return text.Labelled("towards", text.Words(text.When(isOnLink, "the source"), j.UpstreamText()))
}

func (o *outline) memberships(e *api.Explanation) {
	for _, g := range e.Memberships {
		wanted := "only " + text.SomeAddresses(g.Sources)
		if g.Mode == api.Exclude {
			wanted = text.Words("any source", text.Labelled("but", text.SomeAddresses(g.Excluded)))
		}
		o.line("Hosts", "on", g.Interface, "want", wanted+", by", g.Version+", last reported by", text.Address(g.Reporter),
			text.Labelled("- no join,", g.Reason.Why()))
		o.fix(g.Reason.Fix)
	}
}

func (o *outline) sender(s *api.Sender) {
	if s == nil {
		return
	}
	o.line("Sender on our LAN", "on", s.Interface, "for", text.Span(s.Since)+",", text.Labelled("with RP", text.Address(s.RP)), "-", s.State,
		text.Labelled("- packets:", s.PacketsText()), text.Labelled("-", s.Reason.Why()))
	o.fix(s.Reason.Fix)
}

// learnedRP says nothing of a static RP, which holds no surprise.
func (o *outline) learnedRP(e *api.Explanation) {
	if e.RPMapping != nil && e.RPMapping.From.IsValid() {
		o.line("RP of the group", e.RPMapping.Text())
	}
	if e.RPHint != "" {
		o.line("RP of the group", e.RPHint)
	}
}

func (o *outline) border(e *api.Explanation) {
	const heading = "Between ASes"
	for i := range e.Border {
		r := &e.Border[i]
		route := text.Words(r.Type, text.When(r.Type != "leaf", "RD "+r.RD), text.Labelled("of PE", text.Address(r.Originator)),
			"from", text.Address(r.Peer))
		switch {
		case r.Passage.Superseded:
			o.line(heading, route, "- a better path of this route is used")
		case r.Passage.Reason.Name != "":
			o.line(heading, route, "is not passed on -", r.Passage.Reason.Why()+"; it carries", strings.Join(r.Communities, " "))
			o.fix(r.Passage.Reason.Fix)
		}
		for _, d := range r.Passage.Deliveries {
			peer := fmt.Sprint(d.Peer, " in AS ", d.PeerASN)
			if d.Sent {
				o.line(heading, route, "is passed to", peer, "with", text.When(d.RP.IsValid(), "RP "+text.Address(d.RP)+" and"), strings.Join(d.Targets, " "))
			} else {
				o.line(heading, route, "is not passed to", peer, "-", d.Reason.Why())
				o.fix(d.Reason.Fix)
			}
		}
	}
}

func (o *outline) selectiveTunnel(s *api.Selective) {
	if s == nil {
		return
	}
	o.line("Joins", "tunnel:", s.Text(), text.When(s.Answered, "- we announce a Leaf route"),
		text.When(len(s.Leaves) > api.MaxListedLeaves, "- "+text.Addresses(s.Leaves)))
}

func (o *outline) traffic(j *api.Join) {
	if j.Avoids != nil {
		o.line("Joins", "avoids PE", j.Avoids.Text())
	}
	if len(j.LeftToRival) > 0 {
		o.line("Joins", j.RivalText())
	}
	if j.Traffic != nil {
		o.line("Joins", "packets:", j.Traffic.Text(), text.Labelled("- wrong interface:", j.Traffic.WrongText()))
	}
}
