package advert

import (
	"slices"
	"time"

	"sagw/internal/host"
	"sagw/internal/timers"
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
	queued       []route
}

// NoteAttempt is called after each attempt to put the plan in place. Before the first, nothing is known to be broken.
func (o *Own) NoteAttempt(now time.Time) {
	if o.retractions.firstAttempt.IsZero() {
		o.retractions.firstAttempt = now
		o.retractUnserved(now)
	}
}

// Deadline returns when Advance should next be called.
func (o *Own) Deadline() (time.Time, bool) { return o.retractions.dueAt, !o.retractions.dueAt.IsZero() }

// Advance retracts the routes whose wait is over.
func (o *Own) Advance(now time.Time) {
	if timers.HasCome(o.retractions.dueAt, now) {
		o.retractUnserved(now)
	}
}

func (o *Own) retractUnserved(now time.Time) {
	r, prefixes := &o.retractions, o.config.Upstream.Local
	r.dueAt = time.Time{}
	if r.firstAttempt.IsZero() || o.config.Sources.ObserveOnly {
		return
	}

	unserved := o.unannouncedRoutes(prefixes)
	switch {
	case len(unserved) == 0:
	case !timers.HasLasted(r.firstAttempt, now, retractionDelay):
		r.dueAt = r.firstAttempt.Add(retractionDelay)
	case o.drawsTraffic() && !timers.HasLasted(r.firstAttempt, now, helloWait):
		r.dueAt = r.firstAttempt.Add(helloWait)
		r.queued = o.unannouncedRoutes(slices.DeleteFunc(slices.Clone(prefixes), o.awaitsHello))
	default:
		r.queued = unserved
	}
}

// unannouncedRoutes returns those of the I-PMSI routes, and of the routes for some prefixes, that the VPN holds back.
func (o *Own) unannouncedRoutes(prefixes []host.Route) []route {
	isAnnounced := func(r route) bool {
		_, isOwn := o.announced[r.nlri]
		return isOwn
	}
	return slices.DeleteFunc(slices.Concat(o.prefixRoutes(prefixes), o.membershipRoutes()), isAnnounced)
}

// awaitsHello is true for a prefix that may only seem unreachable, because the gateway is new on the link.
func (o *Own) awaitsHello(local host.Route) bool {
	return o.around.Upstream.ReachOf(local) == upstream.NoNeighbor
}

// TakeRetractions gives out the routes that a previous run may have announced, each with the attributes it would have.
func (o *Own) TakeRetractions(retract RouteSetter) {
	for _, route := range o.retractions.queued {
		retract(&route.nlri, route.attrs)
	}
	o.retractions.queued = nil
}
