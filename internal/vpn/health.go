package vpn

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/vpn/upstream"
)

// maxListedPrefixes bounds the problems of a VPN that has lost the way to many prefixes at once.
const maxListedPrefixes = 4

// Health is what a VPN can do at present. Its own routes, its Hellos, its joins and what the operator is shown all follow
// from it, and nothing else decides them.
type Health struct {
	// CannotForward is set while a VPN that should forward lacks its tunnel, or the kernel would drop its packets.
	CannotForward bool
	// NoIPv6 is set while a VPN that should forward can do so for IPv4 only.
	NoIPv6 bool
	// YieldsDR is set while it should forward, and another gateway would serve the site's receivers better.
	YieldsDR bool
	// Unreachable are the local prefixes that are not announced, since there is no way to them.
	Unreachable []netip.Prefix
	// holdsJoins keeps new joins back. With half the routes they could go to a PE that no other site has chosen, and every
	// site would get each packet twice.
	holdsJoins bool
	// links are the site links that work, as the site's other gateway is told.
	links []linkCommunity
}

// KernelState is how a VPN's forwarding plane fares. The zero value is that there is none.
type KernelState struct {
	Works      bool // packets can pass
	HasAdopted bool // it carries the flows of an earlier process
	fib.Shortcomings
}

// Health returns what the VPN can do.
func (v *VPN) Health() Health { return v.health }

// SetKernelState records how the forwarding plane fares.
func (v *VPN) SetKernelState(now time.Time, state KernelState) {
	v.now = now
	v.site.kernel = state
	v.selective.SetRestarting(now, state.HasAdopted)
	v.followHealth()
}

// SetCutOff records whether the gateway has BGP peers, and lacks their routes.
func (v *VPN) SetCutOff(now time.Time, cutOff bool) {
	v.now = now
	v.site.isCutOff = cutOff
	v.followHealth()
}

func (v *VPN) assess() (h Health) {
	c := v.config
	shouldForward := c.Forwarding != nil && !c.Sources.ObserveOnly
	h.CannotForward = shouldForward && !v.site.kernel.Works
	h.NoIPv6 = shouldForward && (c.Forwarding.IPv4Only || v.site.kernel.NoIPv6 != nil)

	// After our own restart the kernel goes on serving the receivers.
	lacksRoutes := shouldForward && !v.site.hasRoutes
	h.YieldsDR = h.CannotForward || lacksRoutes && !v.site.kernel.HasAdopted
	h.holdsJoins = lacksRoutes && v.othersServe()

	h.links = v.ownLinks()
	if c.Export.Prefixes != 0 && !c.Sources.ObserveOnly {
		h.Unreachable = v.unreachablePrefixes(shouldForward)
	}
	return h
}

// othersServe reports whether the receivers can do without new joins of ours for a while.
func (v *VPN) othersServe() bool {
	return v.site.kernel.HasAdopted || v.hasSiteOfOrigin() || v.partnerServes()
}

func (v *VPN) unreachablePrefixes(shouldForward bool) (prefixes []netip.Prefix) {
	for _, local := range v.config.Upstream.Local {
		// Where a router does the forwarding, this host need not have a route.
		reach := v.upstream.ReachOf(local, v.joins.FindNeighbor)
		if reach == upstream.LinkDown || reach != upstream.Reachable && shouldForward {
			prefixes = append(prefixes, local.Prefix)
		}
	}
	return prefixes
}

// followHealth is called after any news that bears on the VPN's health.
func (v *VPN) followHealth() {
	// While a peer restarts, its stale routes stand in for the session. A feed imports no prefixes, but only joins.
	hasStaleRoutes := v.site.hasRoutes && (v.upstream.HasPrefixesFromPeers() || v.joins.HasJoinsFromPeers())
	v.site.hasRoutes = !v.site.isCutOff || hasStaleRoutes

	if v.site.reassess {
		v.findPartners()
	}
	v.site.reassess = false
	old := v.health
	v.health = v.assess()

	forwardingChanged := old.CannotForward != v.health.CannotForward || old.NoIPv6 != v.health.NoIPv6
	siteChanged := !slices.Equal(old.Unreachable, v.health.Unreachable) || !slices.Equal(old.links, v.health.links)
	if forwardingChanged || siteChanged {
		v.announceOwnRoutes()
		v.requests.Plan = true // whose problem names the prefixes
	}
	if forwardingChanged || old.holdsJoins != v.health.holdsJoins {
		v.joins.RecheckAll()
	}
	if old.YieldsDR != v.health.YieldsDR {
		v.configureRouter()
		v.senders.Recheck()
		v.joins.RecheckAll()
	}
}

// neighborsChanged is called by the router, which must not be changed meanwhile. So the health follows in Advance.
func (v *VPN) neighborsChanged() {
	v.senders.Recheck()
	v.site.reassess = true
	v.igmp.drMayHaveChanged = true
}

func (v *VPN) configureRouter() {
	if v.config.PIM == nil {
		return
	}
	c := v.config.PIM.Router
	c.YieldsDR = v.health.YieldsDR
	v.router.Reconfigure(c)
	v.igmp.drMayHaveChanged = true
}

// cannotCarry says why a flow's packets would reach none of those who ask for it.
func (v *VPN) cannotCarry(sg mcast.SG, hop *upstream.Hop, receivers []string, otherSitesAsk bool) drop.Reason {
	isServed := func(iface string) bool { return iface == "" || v.router.HasLink(iface, sg) }
	switch {
	case !v.carriesFamilyOf(sg.Group):
		return drop.NotForwarding
	case len(receivers) > 0 && hop.Remote && !v.hasTunnelFrom(sg, hop):
		return drop.UnusableTunnel
	case v.health.CannotForward:
		return drop.NotForwarding
	case len(receivers) > 0 && !otherSitesAsk && !slices.ContainsFunc(receivers, isServed):
		return drop.ReceiverLinkDown
	case otherSitesAsk && v.lacksLeaves(sg):
		return drop.NoLeaf
	}
	return drop.None
}

func (h *Health) prefixProblem() (problem error) {
	for i, prefix := range h.Unreachable {
		if i == maxListedPrefixes {
			return errors.Join(problem, fmt.Errorf("%d more prefixes are not announced", len(h.Unreachable)-i))
		}
		problem = errors.Join(problem, fmt.Errorf("prefix %v is not announced: no route leads there by a working PIM interface; "+
			"add a route, or a via and an interface in [[vpn.upstream.local]]", prefix))
	}
	return problem
}
