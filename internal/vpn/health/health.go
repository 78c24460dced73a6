// Package health decides what a VPN can do at present. Its own routes, its Hellos, its joins and what the operator is
// shown all follow from that, and nothing else decides them.
package health

import (
	"errors"
	"fmt"
	"net/netip"

	"sagw/internal/fib"
	"sagw/pim"
)

// maxListedPrefixes bounds the problems of a VPN that has lost the way to many prefixes at once.
const maxListedPrefixes = 4

// Evidence is all that a VPN's health follows from.
type Evidence struct {
	ShouldForward bool
	IPv4Only      bool // the operator has left IPv6 to a router
	Kernel        fib.KernelState
	// MissingEndpoint is the address of the VPN's tunnel, if the host does not have it.
	MissingEndpoint netip.Addr
	HasFlowsRefused bool // by the kernel, for some time
	LacksNeighbor   bool // behind which a local prefix lies

	AwaitsProbes bool // of some other site
	TunnelsDown  int  // from other sites
	Stranded     int  // prefixes that only those tunnels lead to

	IsCutOff        bool // the gateway has BGP peers, and none has sent all its routes
	HoldsPeerRoutes bool // prefixes or joins, even if they are stale
	HasPartner      bool // that could serve the site's receivers

	Unreachable []netip.Prefix
	Links       []pim.LinkID
}

// Health is what a VPN can do. The zero value is that of one which has yet to hear from BGP, and does not forward.
type Health struct {
	// CannotForward is set while a VPN that should forward lacks its tunnel, or the kernel would drop its packets.
	CannotForward bool
	// NoIPv6 is set while a VPN that should forward can do so for IPv4 only.
	NoIPv6 bool
	// YieldsDR is set while it should forward, and another gateway would serve the site's receivers better.
	YieldsDR bool
	// HoldsJoins keeps new joins back. With half the routes they could go to a PE that no other site has chosen, and every
	// site would get each packet twice.
	HoldsJoins bool
	// IsImpaired asks other sites to join at the partner, if that is not impaired too.
	IsImpaired bool
	// HasFlowsRefused and Stranded are compared with the partner's, to decide which of the two serves the hosts.
	HasFlowsRefused bool
	Stranded        int
	TunnelsDown     int

	// Unreachable are the local prefixes that are not announced, since there is no way to them.
	Unreachable []netip.Prefix
	// Links are the site links that work, as the site's other gateway is told.
	Links []pim.LinkID

	missingEndpoint netip.Addr
	hasRoutes       bool // BGP has told all that it knows, and has not taken it back
}

// Next returns the health that follows h.
func (h *Health) Next(e Evidence) Health {
	next := Health{Unreachable: e.Unreachable, Links: e.Links}
	// While a peer restarts, its stale routes stand in for the session. A feed imports no prefixes, but only joins.
	keepsRoutes := h.hasRoutes && (!e.IsCutOff || e.HoldsPeerRoutes)
	next.hasRoutes = keepsRoutes || !e.IsCutOff && !e.AwaitsProbes // which choose among the routes
	if !e.ShouldForward {
		return next
	}

	next.missingEndpoint = e.MissingEndpoint
	next.CannotForward = !e.Kernel.Works || e.MissingEndpoint.IsValid()
	next.HasFlowsRefused, next.Stranded, next.TunnelsDown = e.HasFlowsRefused, e.Stranded, e.TunnelsDown
	next.IsImpaired = e.HasFlowsRefused || e.LacksNeighbor && !e.Kernel.HasAdopted
	next.NoIPv6 = e.IPv4Only || e.Kernel.NoIPv6 != nil

	// After our own restart the kernel goes on serving the receivers.
	othersServe := e.Kernel.HasAdopted || e.HasPartner
	next.YieldsDR = next.CannotForward || !next.hasRoutes && !e.Kernel.HasAdopted
	next.HoldsJoins = !next.hasRoutes && othersServe
	return next
}

// CarriesFamilyOf is false for IPv6 where the kernel forwards only IPv4.
func (h *Health) CarriesFamilyOf(addr netip.Addr) bool { return addr.Is4() || !h.NoIPv6 }

// Problem names the tunnel's address if that is missing, and the prefixes that are not announced.
func (h *Health) Problem() (problem error) {
	if h.missingEndpoint.IsValid() {
		problem = fmt.Errorf("forwarding: the tunnel's address %v is not on this host, so no packet can leave or arrive; "+
			"add it to an interface outside the VRFs, or set vpn.forwarding.local_address", h.missingEndpoint)
	}
	for i, prefix := range h.Unreachable {
		if i == maxListedPrefixes {
			return errors.Join(problem, fmt.Errorf("%d more prefixes are not announced", len(h.Unreachable)-i))
		}
		problem = errors.Join(problem, fmt.Errorf("prefix %v is not announced: no route leads there by a working PIM interface; "+
			"add a route, or a via and an interface in [[vpn.upstream.local]]", prefix))
	}
	return problem
}
