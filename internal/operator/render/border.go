package render

import (
	"fmt"
	"strings"

	"sagw/internal/operator/api"
)

// passage says in a few words where an ASBR passes a route.
func passage(p *api.Passage) string {
	if p == nil {
		return ""
	}
	obstacle := p.Obstacle().Name
	return words(when(len(p.SentTo()) > 0, "(passed to "+addresses(p.SentTo())+")"), when(obstacle != "", "(not passed on: "+obstacle+")"))
}

func whyNotPassed(r *api.Route) string {
	if r.Passage == nil {
		return ""
	}
	return whyAndFix(r.Passage.Obstacle())
}

func (o *outline) border(e *api.Explanation) {
	const heading = "Between ASes"
	for i := range e.Border {
		r := &e.Border[i]
		route := words(r.Type, when(r.Type != "leaf", "RD "+r.RD), labelled("of PE", address(r.Originator)), "from", address(r.Peer))
		switch {
		case r.Passage.Superseded:
			o.line(heading, route, "- a better path of this route is used")
		case r.Passage.Reason.Name != "":
			o.line(heading, route, "is not passed on -", why(r.Passage.Reason)+"; it carries", strings.Join(r.Communities, " "))
			o.fix(r.Passage.Reason.Fix)
		}
		for _, d := range r.Passage.Deliveries {
			peer := fmt.Sprint(d.Peer, " in AS ", d.PeerASN)
			if d.Sent {
				o.line(heading, route, "is passed to", peer, "with", when(d.RP.IsValid(), "RP "+address(d.RP)+" and"), strings.Join(d.Targets, " "))
			} else {
				o.line(heading, route, "is not passed to", peer, "-", why(d.Reason))
				o.fix(d.Reason.Fix)
			}
		}
	}
}
