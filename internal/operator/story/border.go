package story

import (
	"fmt"
	"slices"
	"strings"

	"sagw/internal/operator/api"
	"sagw/mvpnsa"
)

// atBorder returns the routes of one type that an ASBR has to pass on.
func atBorder(e *api.Explanation, kind mvpnsa.RouteType) []api.Route {
	return slices.DeleteFunc(slices.Clone(e.Border), func(r api.Route) bool { return r.Type != kind.String() || r.Passage == nil })
}

func passedOn(routes []api.Route) (deliveries []api.Delivery) {
	for _, r := range routes {
		deliveries = append(deliveries, r.Passage.Deliveries...)
	}
	return deliveries
}

// bordersCrossed orders ASBRs from the source's AS to ours. An announcement's AS path grows on its way, and within one
// AS it comes first to the ASBR that passes it into iBGP.
func bordersCrossed(s *api.Step) int {
	routes := atBorder(&s.Explanation, mvpnsa.SourceActive)
	if len(routes) == 0 {
		return 0
	}
	rank := 2 * len(strings.Fields(routes[0].ASPath))
	staysInAS := slices.ContainsFunc(passedOn(routes), func(d api.Delivery) bool { return d.PeerASN == s.ASN })
	if !staysInAS {
		rank++
	}
	return rank
}

// obstacle returns why an ASBR passes none of some routes on.
func obstacle(routes []api.Route) (why api.Reason) {
	for _, r := range routes {
		if len(r.Passage.SentTo()) > 0 {
			return api.Reason{}
		}
		if why.Fix == "" && !r.Passage.Superseded {
			why = r.Passage.Obstacle()
		}
	}
	return why
}

// throughBorders looks from the ASBR that is nearest to us, since the route has got past those before it.
func (t *teller) throughBorders(*api.Step) ending {
	for i := range slices.Backward(t.others) {
		step := &t.others[i]
		routes := atBorder(&step.Explanation, mvpnsa.SourceActive)
		if len(routes) == 0 {
			continue
		}
		why := obstacle(routes)
		if why.Name != "" {
			return stopped(step, "does not pass its route on", why)
		}
		toOurAS := slices.DeleteFunc(passedOn(routes), func(d api.Delivery) bool { return d.PeerASN != t.here.ASN })
		d, isWithheld := withheld(toOurAS, api.BGP)
		if isWithheld && len(sentTo(toOurAS, api.BGP)) == 0 {
			return stopped(step, fmt.Sprint("does not pass its route to AS ", t.here.ASN), d.Reason)
		}
		break
	}
	return ending{}
}

// joinThroughBorders looks for an ASBR that has our join and keeps it.
func (t *teller) joinThroughBorders() ending {
	ours := flowJoin(&t.here.Explanation)
	isAnother := func(r api.Route) bool { return r.RD != ours.RD || r.SourceAS != ours.SourceAS }
	for i := range t.others {
		step := &t.others[i]
		why := obstacle(slices.DeleteFunc(atBorder(&step.Explanation, mvpnsa.SourceTreeJoin), isAnother))
		if why.Name != "" {
			return stopped(step, "does not pass our join on", why)
		}
	}
	return ending{}
}
