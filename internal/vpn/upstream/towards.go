package upstream

import (
	"net/netip"

	"sagw/internal/drop"
	"sagw/internal/host"
	"sagw/internal/mcast"
)

// RouteToRouter returns the site's route to a router such as a BSR. Its next hop is a PIM neighbour, or else the router
// itself. Of several equally good routes it takes the first, so that a flooded message is accepted once.
func (t *Table) RouteToRouter(router netip.Addr) (route host.Route, ok bool) {
	ways := t.localWays(router, false)
	if len(ways) == 0 {
		return route, false
	}
	hop := t.localHop(mcast.SG{Source: router, Group: router}, ways) // the group only gives the family
	if !hop.NextHop.IsValid() {
		hop.NextHop = router
	}
	return hop.Route, hop.Reason != drop.SourceUnreachable
}
