package vpn

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/host"
	"sagw/internal/tunnel"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// announceOwnRoutes brings the routes that follow from the config up to date: addresses, local prefixes and membership.
func (v *VPN) announceOwnRoutes() {
	wanted := v.addressRoutes()
	if v.drawsTraffic() {
		wanted = slices.Concat(wanted, v.prefixRoutes(v.servedPrefixes()), v.membershipRoutes())
	}

	unwanted := v.exports.own
	v.exports.own = map[wire.NLRI]struct{}{}
	for _, route := range wanted {
		v.exports.queue(&route.nlri, route.attrs)
		v.exports.own[route.nlri] = struct{}{}
		delete(unwanted, route.nlri)
	}
	for n := range unwanted {
		v.exports.queue(&n, nil)
	}
	v.retractUnservedRoutes()
}

// drawsTraffic is false for a gateway that should forward and cannot: it must attract neither joins nor tunnels.
func (v *VPN) drawsTraffic() bool {
	return !v.config.Sources.ObserveOnly && !v.health.CannotForward
}

// servedPrefixes returns the local prefixes whose sources the gateway can reach.
func (v *VPN) servedPrefixes() []host.Route {
	unreachable := map[netip.Prefix]bool{}
	for _, prefix := range v.health.Unreachable {
		unreachable[prefix] = true
	}
	isUnserved := func(local host.Route) bool { return unreachable[local.Prefix] || v.lacksIPv6For(local.Prefix) }
	return slices.DeleteFunc(slices.Clone(v.config.Upstream.Local), isUnserved)
}

// prefixRoutes carry the two communities by which other PEs address their joins (RFC 6514 sections 6 and 7).
func (v *VPN) prefixRoutes(prefixes []host.Route) (routes []queuedRoute) {
	c := v.config
	attrs := v.localRoute(c.Export.RouteImport, rpec.SourceAS(c.Upstream.ASN)).Attrs()
	for family := range c.Export.Prefixes.All() {
		for _, local := range prefixes {
			n := wire.NLRI{Family: family.For(local.Prefix.Addr()), Prefix: local.Prefix}
			n.RD = c.Export.RD
			routes = append(routes, queuedRoute{n, attrs})
		}
	}
	return routes
}

// lacksIPv6For is false where the operator has left IPv6 to a router on purpose.
func (v *VPN) lacksIPv6For(prefix netip.Prefix) bool {
	return prefix.Addr().Is6() && v.health.NoIPv6 && !v.config.Forwarding.IPv4Only
}

func (v *VPN) advertiseTunnel(route *wire.Local) {
	c := v.config.Forwarding
	c.Advertise(route, c.Own())
	if c.Kind == tunnel.VXLAN && c.Device == "" {
		route.Communities = append(route.Communities, tunnel.AnswersLeaves())
	}
}

// membershipRoutes are the Intra-AS I-PMSI A-D routes (RFC 6514 section 9.1.1). Both families share one tunnel.
func (v *VPN) membershipRoutes() []queuedRoute {
	c := v.config
	if !c.Export.Membership {
		return nil
	}
	plain := v.localRoute(c.Selective.Marks...)
	plain.NoExport = !c.Joins.NonSegmented

	withTunnel := plain
	if c.Forwarding != nil {
		withTunnel.Communities = slices.Concat(plain.Communities, linkCommunities(v.health.links))
		v.advertiseTunnel(&withTunnel)
	}

	forIPv6 := plain
	if c.Forwarding != nil && !v.health.NoIPv6 {
		c.Forwarding.Advertise(&forIPv6, c.Forwarding.Own())
	}

	member := mvpnsa.NLRI{Type: mvpnsa.IntraASIPMSI, RD: c.Export.RD, Originator: plain.NextHop}
	return []queuedRoute{
		{wire.NLRI{Family: wire.MVPN6, NLRI: member}, forIPv6.Attrs()},
		{wire.NLRI{Family: wire.MVPN4, NLRI: member}, withTunnel.Attrs()},
	}
}
