package advert

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/private"
	"sagw/internal/settings"
	"sagw/meshgroup"
	"sagw/rpec"
)

// GatewayUseOf returns what the best path of an address route says, or nil if it has none. It takes no route from the other
// side of an extranet, whose addresses may overlap with this VPN's.
func GatewayUseOf(c *settings.VPN, attrs *wire.Attrs) *meshgroup.GatewayUse {
	if attrs == nil || !isOfOurVPN(c, attrs) {
		return nil
	}
	use := ReadAddressRoute(attrs.Communities).use()
	use.KeepsRPs = use.KeepsRPs || attrs.ASPathLen > 0 // its list of peers stayed in its AS, so assume the default
	return use
}

// isOfOurVPN reports whether a route's gateway exports what we do, or imports that and exports what we import.
func isOfOurVPN(c *settings.VPN, attrs *wire.Attrs) bool {
	isCarried := func(target rpec.Community) bool { return target.IsTarget() && attrs.Has(target) }
	isForPartner := func(target rpec.Community) bool {
		return isCarried(target) && private.IsForPartner(target, attrs.Communities)
	}
	isExported := func(target rpec.Community) bool { return isCarried(target) && !isForPartner(target) }

	cameForPartner := slices.ContainsFunc(c.Import.Targets, isForPartner) && !slices.ContainsFunc(c.Import.Targets, isExported)
	if cameForPartner {
		return slices.ContainsFunc(c.Export.Communities, isExported)
	}
	return c.Import.Global || slices.ContainsFunc(c.Export.Communities, isCarried)
}

// An AddressRoute is what the communities of such a route say.
type AddressRoute struct {
	Peers     []ListedPeer
	RecentRPs []netip.Addr
	Others    []rpec.Community
}

// A ListedPeer is a router that a gateway speaks to.
type ListedPeer struct {
	Address  netip.Addr
	KeepsRPs bool
}

// ReadAddressRoute takes no more peers and RPs than a gateway lists.
func ReadAddressRoute(communities []rpec.Community) (route AddressRoute) {
	for _, c := range communities {
		switch own := private.Decode(c); {
		case own.Subtype == private.Peer && len(route.Peers) < maxPeersInRoute:
			route.Peers = append(route.Peers, ListedPeer{Address: own.Address(), KeepsRPs: own.Has(peerKeepsRP)})
		case own.Subtype == private.RecentRP && len(route.RecentRPs) < meshgroup.MaxRecentRPs:
			route.RecentRPs = append(route.RecentRPs, own.Address())
		default:
			route.Others = append(route.Others, c)
		}
	}
	return route
}

func (r AddressRoute) use() *meshgroup.GatewayUse {
	use := meshgroup.GatewayUse{RecentRPs: r.RecentRPs}
	for _, peer := range r.Peers {
		use.Peers = append(use.Peers, peer.Address)
		use.KeepsRPs = use.KeepsRPs || peer.KeepsRPs
	}
	if i := slices.IndexFunc(r.Others, rpec.Community.IsSiteOfOrigin); i >= 0 {
		use.SiteOfOrigin = r.Others[i]
	}
	return &use
}
