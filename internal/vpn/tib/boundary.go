package tib

import (
	"sagw/internal/drop"
	"sagw/internal/mcast"
)

// The VPN's boundary keeps some flows from crossing the core. Such a flow is held like any other, so that the operator
// sees who asks for it, and it is served within the site. But we join it at no PE, and serve no PE's join. Since S-PMSI
// routes, Leaf routes and the kernel's entries follow from joins, none of them then names the core.

// otherSitesAsk reports whether another PE has a join for the flow that we may serve.
func (f *state) otherSitesAsk() bool { return len(f.received) > 0 && !f.staysAtSite }

// isBeyondBoundary reports whether the flow's source is at another site, and must stay there.
func (f *state) isBeyondBoundary() bool { return f.staysAtSite && f.hop.IsAcrossCore() }

// refusesOtherSites reports whether another PE has a join for the flow that we may not serve (RFC 2365 section 5).
func (f *state) refusesOtherSites() bool { return len(f.received) > 0 && f.staysAtSite }

// whyOtherSitesGetNothing is for a flow that nothing else holds up.
func (f *state) whyOtherSitesGetNothing() drop.Reason {
	if f.refusesOtherSites() {
		return drop.Boundary
	}
	return drop.None
}

// IsBeyondBoundary reports whether a source is at another site, and its flow must stay there. Its packets may still come
// by unicast, in Registers and SAs.
func (t *Table) IsBeyondBoundary(sg mcast.SG) bool {
	if t.around.Sources.MayCross(sg) {
		return false
	}
	hop := t.around.Upstream.Lookup(sg)
	return hop.IsAcrossCore()
}
