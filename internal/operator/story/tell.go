package story

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"sagw/internal/drop"
	"sagw/internal/operator/api"
)

// An ending is where a source stopped and why. The zero value is that it has not stopped yet.
type ending struct {
	at         *api.Step // nil if it is none of the gateways that were asked
	cause, fix string
}

func stopped(at *api.Step, doing string, why api.Reason) ending {
	return ending{at, fmt.Sprintf("It stops at %s, which %s: %s", at.Gateway, doing, why.Text), why.Fix}
}

// Tell puts what the gateways know in order, and finds where the source stopped.
func Tell(here api.Step, others []api.Step) api.Story {
	here.Role = api.ThisSite
	for i := range others {
		others[i].Role = roleOf(&others[i].Explanation)
	}
	slices.SortStableFunc(others, func(a, b api.Step) int {
		return cmp.Or(cmp.Compare(distance(&a), distance(&b)), cmp.Compare(bordersCrossed(&a), bordersCrossed(&b)))
	})

	t := teller{others: others, here: &here}
	end := t.follow()
	story := api.Story{
		Source: here.Explanation.Source, Group: here.Explanation.Group, Steps: append(others, here),
		Conclusion: end.cause, Fix: end.fix, PacketsLastAt: t.lastToSeePackets(end.cause == ""),
	}
	if end.at != nil {
		story.StoppedAt = end.at.Gateway
	}
	if end.cause == "" {
		story.Arrives, story.Conclusion = true, t.arrival()
	}
	return story
}

func isFromSite(origin string) bool {
	return origin == api.MSDP || origin == "register" || origin == "sender"
}

// isSourceSite reports whether a gateway has heard of the source from its own site, now or lately.
func isSourceSite(e *api.Explanation) bool {
	if e.Active {
		return len(e.Origins) > 0 && isFromSite(e.Origins[0].Origin)
	}
	joinEndsHere := func(j api.Join) bool { return j.RemoteJoins > 0 }
	return e.Sender != nil || lastFromSite(e) != nil || slices.ContainsFunc(e.Joins, joinEndsHere)
}

// lastFromSite returns the latest rejection or expiry of what the gateway's own site announced.
func lastFromSite(e *api.Explanation) *api.Record {
	i := slices.IndexFunc(e.History, func(r api.Record) bool {
		return isFromSite(r.Origin) && r.Reason.Name != drop.FilterOut.String()
	})
	if i < 0 {
		return nil
	}
	return &e.History[i]
}

func roleOf(e *api.Explanation) string {
	switch {
	case isSourceSite(e):
		return api.SourceSite
	case len(e.Border) > 0:
		return api.ASBR
	case len(e.Reflected) > 0:
		return api.Reflector
	}
	return api.OtherSite
}

// distance orders the steps. Of two gateways at the source's site, the one that got further comes first.
func distance(s *api.Step) int {
	switch {
	case s.Role == api.SourceSite && len(sentTo(s.Explanation.Deliveries, api.BGP)) > 0:
		return 0
	case s.Role == api.SourceSite && s.Explanation.Active:
		return 1
	case s.Role == api.SourceSite:
		return 2
	case s.Role == api.Reflector, s.Role == api.ASBR:
		return 3
	}
	return 4
}

func sentTo(deliveries []api.Delivery, protocols ...string) (peers []string) {
	for _, d := range deliveries {
		if d.Sent && slices.Contains(protocols, d.Protocol) {
			peers = append(peers, d.Peer.String())
		}
	}
	return peers
}

// withheld returns a delivery that was not made and that the operator can do something about.
func withheld(deliveries []api.Delivery, protocols ...string) (api.Delivery, bool) {
	i := slices.IndexFunc(deliveries, func(d api.Delivery) bool {
		return !d.Sent && d.Reason.Fix != "" && slices.Contains(protocols, d.Protocol)
	})
	if i < 0 {
		return api.Delivery{}, false
	}
	return deliveries[i], true
}

func list(items []string) string { return cmp.Or(strings.Join(items, ", "), "none") }

func (t *teller) arrival() string {
	e := &t.here.Explanation
	parts := []string{"It reaches this gateway"}
	peers := sentTo(e.Deliveries, api.MSDP, api.PIM)
	if len(peers) > 0 {
		parts = append(parts, "is announced to "+list(peers))
	}
	if t.isJoined() {
		parts = append(parts, "is joined")
	}
	arrival := strings.Join(parts, " and ")
	if traffic := flowJoin(e).Traffic; traffic != nil && t.isJoined() {
		arrival += "; packets: " + traffic.Text()
	}
	return arrival
}
