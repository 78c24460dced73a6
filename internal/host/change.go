package host

import (
	"net/netip"
	"slices"
)

// An Operation says what became of a route, among those of its prefix and metric.
type Operation uint8

const (
	AddOnly Operation = iota // there were no others
	AddFirst
	AddLast
	ReplaceFirst
	Remove
)

// A RouteChange is the kernel's notice of one route, or a line of a dump.
type RouteChange struct {
	Prefix    netip.Prefix
	Operation Operation
	Route     KernelRoute
}

// applyTo returns a prefix's routes after the change, leaving the old ones as they are. Applying it twice does no harm,
// since a dump may already hold it. If certain is false, the notice does not tell which route it displaced.
func (c *RouteChange) applyTo(old []KernelRoute) (routes []KernelRoute, certain bool) {
	start := 0
	for start < len(old) && old[start].Metric < c.Route.Metric {
		start++
	}
	end := start
	for end < len(old) && old[end].Metric == c.Route.Metric {
		end++
	}

	rivals := slices.Clone(old[start:end])
	certain = c.Operation != ReplaceFirst || len(rivals) <= 1
	return slices.Concat(old[:start], c.applyToRivals(rivals), old[end:]), certain
}

// applyToRivals changes the routes that have the same metric, in place.
func (c *RouteChange) applyToRivals(rivals []KernelRoute) []KernelRoute {
	// IPv6 keeps each hop as a route of its own. It announces a new one with all its siblings, and a lost one alone.
	byHop := FamilyOf(c.Prefix.Addr()) == IPv6 && len(c.Route.Hops) > 0
	matches := func(r KernelRoute) bool { return r.sameRoute(&c.Route) || byHop && r.sharesHop(&c.Route) }
	at := slices.IndexFunc(rivals, matches)

	switch {
	case c.Operation == Remove && byHop:
		return withoutHops(rivals, &c.Route)
	case c.Operation == Remove:
		return slices.DeleteFunc(rivals, matches)
	case c.Operation == AddOnly || len(rivals) == 0:
		return []KernelRoute{c.Route}
	case at >= 0:
		return slices.Insert(slices.DeleteFunc(rivals, matches), at, c.Route)
	case c.Operation == ReplaceFirst:
		return slices.Replace(rivals, 0, 1, c.Route)
	case c.Operation == AddFirst:
		return slices.Insert(rivals, 0, c.Route)
	}
	return append(rivals, c.Route)
}

func withoutHops(routes []KernelRoute, lost *KernelRoute) (left []KernelRoute) {
	for _, route := range routes {
		if route.sharesHop(lost) {
			route.Hops = slices.DeleteFunc(slices.Clone(route.Hops), lost.hasHop)
			if len(route.Hops) == 0 {
				continue
			}
		}
		left = append(left, route)
	}
	return left
}
