package vpn

import (
	"slices"
	"time"

	"sagw/internal/host"
	"sagw/internal/vpn/upstream"
)

// A link or the tunnel may have failed while the gateway was away. The peers then hold routes of the previous run that draw
// joins away from the site's other gateway, and End-of-RIB may be minutes off. So the VPN retracts those routes.

const (
	// retractionDelay lets a few attempts to put the plan in place fail first, since adopted flows go on meanwhile.
	retractionDelay = 3 * time.Second
	// helloWait allows for the loss of the Hello by which a neighbour answers our first (RFC 7761 section 4.3.1).
	helloWait = 35 * time.Second
)

type retractions struct {
	firstAttempt time.Time // to put the plan in place
	dueAt        time.Time // zero unless some route is in one of the two waits
	queued       []queuedRoute
}

// noteAttempt is called after each attempt to put the plan in place. Before the first, nothing is known to be broken.
func (v *VPN) noteAttempt() {
	if v.retractions.firstAttempt.IsZero() {
		v.retractions.firstAttempt = v.now
		v.retractUnservedRoutes()
	}
}

func (v *VPN) retractIfDue() {
	if hasCome(v.retractions.dueAt, v.now) {
		v.retractUnservedRoutes()
	}
}

func (v *VPN) retractUnservedRoutes() {
	r, prefixes := &v.retractions, v.config.Upstream.Local
	r.dueAt = time.Time{}
	if r.firstAttempt.IsZero() || v.config.Sources.ObserveOnly {
		return
	}

	unserved := v.unannouncedRoutes(prefixes)
	switch {
	case len(unserved) == 0:
	case !hasLasted(r.firstAttempt, v.now, retractionDelay):
		r.dueAt = r.firstAttempt.Add(retractionDelay)
	case v.drawsTraffic() && !hasLasted(r.firstAttempt, v.now, helloWait):
		r.dueAt = r.firstAttempt.Add(helloWait)
		r.queued = v.unannouncedRoutes(slices.DeleteFunc(slices.Clone(prefixes), v.awaitsHello))
	default:
		r.queued = unserved
	}
}

// unannouncedRoutes returns those of the I-PMSI routes, and of the routes for some prefixes, that the VPN holds back.
func (v *VPN) unannouncedRoutes(prefixes []host.Route) []queuedRoute {
	isAnnounced := func(route queuedRoute) bool {
		_, isOwn := v.exports.own[route.nlri]
		return isOwn
	}
	return slices.DeleteFunc(slices.Concat(v.prefixRoutes(prefixes), v.membershipRoutes()), isAnnounced)
}

// awaitsHello is true for a prefix that may only seem unreachable, because the gateway is new on the link.
func (v *VPN) awaitsHello(local host.Route) bool {
	return v.upstream.ReachOf(local, v.joins.FindNeighbor) == upstream.NoNeighbor
}

// TakeRetractions gives out the routes that a previous run may have announced, each with the attributes it would have.
func (v *VPN) TakeRetractions(retract RouteSetter) {
	for _, route := range v.retractions.queued {
		retract(&route.nlri, route.attrs)
	}
	v.retractions.queued = nil
}
