package judge

import "slices"

// This file says who is to get a flow, from the layout and the faults alone. It never asks a gateway.

// carries reports whether a gateway's process and kernel are fit to forward a family.
func (g *gateway) carries(f family) bool {
	lacksFamily := f == ipv6 && (g.defect == ipv6OffInConfig || g.defect == ipv6OffInKernel)
	return g.process == running && !g.hasLostEndpoint && !g.filtersAll && !lacksFamily
}

func (g *gateway) sendsFromLAN(f family) bool { return g.carries(f) && !g.isUnplugged && !g.cannotSend }

func (g *gateway) receives(f family) bool { return g.carries(f) && !g.cannotReceive }

func (g *gateway) servesLAN(f family) bool { return g.receives(f) && !g.isUnplugged }

// isRoutedTo reports whether the site's routing still sees a gateway. It knows nothing of the tunnel.
func (g *gateway) isRoutedTo() bool { return g.process != stopped && !g.isUnplugged }

// routedVia returns the gateway to which a site's router sends its Joins. The operator has routed round a defect.
func (n *network) routedVia(site int, f family) *gateway {
	gateways := n.gateways[site]
	preferred := gateways[n.sites[site].router.routesVia]
	other := gateways[len(gateways)-1-preferred.index]
	hasDefect := preferred.defect != sound && !preferred.carries(f)
	if other.isRoutedTo() && (!preferred.isRoutedTo() || hasDefect) {
		return other
	}
	return preferred
}

// routerIsDR is true where the gateways have the lowest priority, or none of them can forward.
func (n *network) routerIsDR(site int, f family) bool {
	standsForDR := func(g *gateway) bool { return g.drPriority > routerPriority && g.carries(f) && !g.isUnplugged }
	return n.sites[site].router != nil && !slices.ContainsFunc(n.gateways[site], standsForDR)
}

// isAnnounced reports whether some gateway at the source's site can learn of an any-source flow.
func (n *network) isAnnounced(s *stream) bool {
	site := s.source.site
	hears := func(g *gateway) bool {
		return g.process == running && !g.isUnplugged && (s.family == ipv4 || g.defect != ipv6OffInKernel)
	}
	isRegisteredByRouter := s.source.kind == behindRouter || n.routerIsDR(site, s.family)
	switch {
	case n.sites[site].rp == onFirstGateway:
		return hears(n.gateways[site][0])
	case n.sites[site].rp == onRouter && s.family == ipv4:
		return true
	case isRegisteredByRouter:
		return hears(n.routedVia(site, s.family))
	}
	return true
}

// isEntitled reports whether a receiver that has joined a flow must get it now.
func (n *network) isEntitled(s *stream, at place) bool {
	f := s.family
	if !s.isSending || s.members[at] == nil || s.isAnySource && !n.isAnnounced(s) {
		return false
	}
	first := n.gateways[at.site][0]
	if at.site == s.source.site && !first.isUnplugged {
		return first.carries(f)
	}
	if !slices.ContainsFunc(n.gateways[s.source.site], func(g *gateway) bool { return g.sendsFromLAN(f) }) {
		return false
	}

	switch {
	case at.kind == onAnnex:
		return first.receives(f)
	case at.kind == behindRouter || n.routerIsDR(at.site, f):
		return n.routedVia(at.site, f).servesLAN(f)
	}
	return slices.ContainsFunc(n.gateways[at.site], func(g *gateway) bool { return g.servesLAN(f) })
}

// getsFirstPacket reports whether a receiver must get a new source's very first packet. That is promised within the site,
// where the gateway is the RP.
func (n *network) getsFirstPacket(s *stream, at place) bool {
	site := s.source.site
	isRegisteredByGateway := s.source.kind == onLAN && !n.routerIsDR(site, s.family)
	isRP := n.sites[site].rp == onFirstGateway || n.sites[site].rp == onEachGateway && len(n.gateways[site]) == 1
	return at.site == site && isRegisteredByGateway && (isRP || !s.isAnySource)
}

// mayHear reports whether a flow may be on a node's LAN.
func (s *stream) mayHear(at place) bool {
	if at.kind == onAnnex {
		return s.members[at] != nil
	}
	return at.site == s.source.site || s.members[place{at.site, onLAN}] != nil || s.members[place{at.site, behindRouter}] != nil
}
