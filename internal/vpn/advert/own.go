package advert

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/host"
	"sagw/internal/private"
	"sagw/internal/settings"
	"sagw/internal/vpn/health"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/pim"
	"sagw/rpec"
)

// Own announces the routes that follow from a VPN's config and health: addresses, local prefixes and membership.
type Own struct {
	around      Surroundings
	config      *settings.VPN
	announced   map[wire.NLRI]struct{}
	retractions retractions
}

// Surroundings is what Own reads and drives.
type Surroundings struct {
	Health   *health.Health
	Sources  *meshgroup.Table
	Upstream *upstream.Table
	Queue    *Queue
}

// NewOwn returns one that has announced nothing.
func NewOwn(around Surroundings) *Own { return &Own{around: around} }

// Announce brings the routes up to date.
func (o *Own) Announce(now time.Time, c *settings.VPN) {
	o.config = c
	wanted := addressRoutes(c, o.around.Sources.RecentRPs())
	if o.drawsTraffic() {
		wanted = slices.Concat(wanted, o.prefixRoutes(o.servedPrefixes()), o.membershipRoutes())
	}

	unwanted := o.announced
	o.announced = map[wire.NLRI]struct{}{}
	for _, route := range wanted {
		o.around.Queue.Set(&route.nlri, route.attrs)
		o.announced[route.nlri] = struct{}{}
		delete(unwanted, route.nlri)
	}
	for n := range unwanted {
		o.around.Queue.Set(&n, nil)
	}
	o.retractUnserved(now)
}

// FollowRecentRPs queues the address routes again if the RPs that they list have changed.
func (o *Own) FollowRecentRPs() {
	if !o.around.Sources.RecentRPsChanged() {
		return
	}
	for _, route := range addressRoutes(o.config, o.around.Sources.RecentRPs()) {
		o.around.Queue.Set(&route.nlri, route.attrs)
	}
}

// drawsTraffic is false for a gateway that should forward and cannot: it must attract neither joins nor tunnels.
func (o *Own) drawsTraffic() bool {
	return !o.config.Sources.ObserveOnly && !o.around.Health.CannotForward
}

// servedPrefixes returns the local prefixes whose sources the gateway can reach.
func (o *Own) servedPrefixes() []host.Route {
	unreachable := map[netip.Prefix]bool{}
	for _, prefix := range o.around.Health.Unreachable {
		unreachable[prefix] = true
	}
	isUnserved := func(local host.Route) bool { return unreachable[local.Prefix] || o.lacksIPv6For(local.Prefix) }
	return slices.DeleteFunc(slices.Clone(o.config.Upstream.Local), isUnserved)
}

// prefixRoutes carry the two communities by which other PEs address their joins (RFC 6514 sections 6 and 7).
func (o *Own) prefixRoutes(prefixes []host.Route) (routes []route) {
	c := o.config
	attrs := Common(c, c.Export.RouteImport, rpec.SourceAS(c.Upstream.ASN)).Attrs()
	for family := range c.Export.Prefixes.All() {
		for _, local := range prefixes {
			n := wire.NLRI{Family: family.For(local.Prefix.Addr()), Prefix: local.Prefix}
			n.RD = c.Export.RD
			routes = append(routes, route{n, attrs})
		}
	}
	return routes
}

// lacksIPv6For is false where the operator has left IPv6 to a router on purpose.
func (o *Own) lacksIPv6For(prefix netip.Prefix) bool {
	return prefix.Addr().Is6() && o.around.Health.NoIPv6 && !o.config.Forwarding.IPv4Only
}

// membershipRoutes are the Intra-AS I-PMSI A-D routes (RFC 6514 section 9.1.1). Both families share one tunnel.
func (o *Own) membershipRoutes() []route {
	c := o.config
	if !c.Export.Membership {
		return nil
	}
	plain := Common(c, c.Selective.Marks...)
	plain.NoExport = !c.Joins.NonSegmented

	withTunnel := plain
	if c.Forwarding != nil {
		withTunnel.Communities = slices.Concat(plain.Communities, linkCommunities(o.around.Health.Links))
		c.Forwarding.Advertise(&withTunnel, c.Forwarding.Own())
		withTunnel.BFD = c.Selective.Probes
	}

	forIPv6 := plain
	if c.Forwarding != nil && !o.around.Health.NoIPv6 {
		c.Forwarding.Advertise(&forIPv6, c.Forwarding.Own())
	}

	member := mvpnsa.NLRI{Type: mvpnsa.IntraASIPMSI, RD: c.Export.RD, Originator: plain.NextHop}
	return []route{
		{wire.NLRI{Family: wire.MVPN6, NLRI: member}, forIPv6.Attrs()},
		{wire.NLRI{Family: wire.MVPN4, NLRI: member}, withTunnel.Attrs()},
	}
}

// linkCommunities tell the site's other gateway which of our links work.
func linkCommunities(links []pim.LinkID) (communities []rpec.Community) {
	for _, id := range links {
		communities = append(communities, private.Community{Subtype: private.LinkID, Value: id}.Encode())
	}
	return communities
}
