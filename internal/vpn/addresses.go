package vpn

import (
	"bytes"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/private"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// A gateway tells the others each address under which it sends SAs or Null-Registers, so that they know its echoes. An
// address route is an S-PMSI A-D route without a tunnel, from that address to a group for experiments that never leaves
// a link (RFC 4727). No PE has state for that flow, whereas an I-PMSI route would draw tunnels.
// It has one community for each peer, and for each RP that the gateway has lately announced.
const (
	// peerKeepsRP is the flag of a peer that is sent the RPs of routes unchanged.
	peerKeepsRP = 0x01
	// maxPeersInRoute leaves room for the targets in an UPDATE.
	maxPeersInRoute = 64
)

var addressGroupIPv4, addressGroupIPv6 = netip.MustParseAddr("224.0.0.254"), netip.MustParseAddr("ff02::114")

// IsAddressRoute reports whether an S-PMSI A-D route announces a gateway's address, and no tunnel.
func IsAddressRoute(n *mvpnsa.NLRI) bool {
	return n.Type == mvpnsa.SPMSI && n.Source.IsValid() && (n.Group == addressGroupIPv4 || n.Group == addressGroupIPv6)
}

// ownAddresses returns the gateway's addresses in the VPN, each with the communities of its peers.
func (v *VPN) ownAddresses() map[netip.Addr][]rpec.Community {
	c, addresses := v.config, map[netip.Addr][]rpec.Community{}
	add := func(own, peer netip.Addr, flags byte) {
		listed := addresses[own]
		if peer.Is4() && len(listed) < maxPeersInRoute {
			listed = append(listed, private.WithAddress(private.Peer, peer, flags).Encode())
		}
		addresses[own] = listed
	}
	for _, p := range c.Sources.Peers {
		flags := byte(peerKeepsRP)
		if p.RewriteRP {
			flags = 0
		}
		add(p.LocalAddress, p.Address, flags)
	}
	if c.Sources.OriginatorID.IsValid() && len(c.Sources.Peers) > 0 {
		add(c.Sources.OriginatorID, netip.Addr{}, 0)
	}
	for _, rp := range c.Sources.RPs {
		for _, member := range rp.Anycast {
			add(c.PIM.RPs[rp.Address].Self, member, 0)
		}
	}
	return addresses
}

func (v *VPN) addressRoutes() (routes []queuedRoute) {
	c := v.config
	if c.Sources.ObserveOnly {
		return nil
	}
	common := v.targetForPartner()
	for _, rp := range v.sources.RecentRPs() {
		common = append(common, private.WithAddress(private.RecentRP, rp, 0).Encode())
	}

	addresses := v.ownAddresses()
	for _, addr := range slices.SortedFunc(maps.Keys(addresses), netip.Addr.Compare) {
		n := mvpnsa.NLRI{Type: mvpnsa.SPMSI, RD: c.Export.RD, Source: addr, Group: addressGroupIPv4, Originator: c.Sources.NextHop}
		if addr.Is6() {
			n.Group = addressGroupIPv6
		}
		route := v.localRoute(slices.Concat(addresses[addr], common)...)
		route.PMSI = &mvpnsa.PMSI{} // no tunnel information (RFC 6514 section 5)
		routes = append(routes, queuedRoute{wire.MVPN(n), route.Attrs()})
	}
	return routes
}

// targetForPartner returns an import target if the VPN does not import what it exports, as at a hub or a spoke. A partner
// imports the same, and would else not get the route. The target is marked, so that no border or other VPN goes by it.
func (v *VPN) targetForPartner() []rpec.Community {
	imported := v.config.Import.Targets
	isExported := func(c rpec.Community) bool { return slices.Contains(v.config.Export.Communities, c) }
	if len(imported) == 0 || slices.ContainsFunc(imported, isExported) {
		return nil
	}
	target := slices.MinFunc(imported, func(a, b rpec.Community) int { return bytes.Compare(a.Append(nil), b.Append(nil)) })
	return []rpec.Community{target, private.ForPartner(target)}
}

// followRecentRPs queues the address routes again if the RPs that they list have changed.
func (v *VPN) followRecentRPs() {
	if !v.sources.RecentRPsChanged() {
		return
	}
	for _, route := range v.addressRoutes() {
		v.exports.queue(&route.nlri, route.attrs)
	}
}

// importAddress takes no route from the other side of an extranet, whose addresses may overlap with this VPN's.
func (v *VPN) importAddress(n *wire.NLRI, paths []*wire.Attrs) {
	var use *meshgroup.GatewayUse
	if attrs := bestOf(n, paths); attrs != nil && v.isOfOurVPN(attrs) {
		use = ReadAddressRoute(attrs.Communities).use()
		use.KeepsRPs = use.KeepsRPs || attrs.ASPathLen > 0 // its list of peers stayed in its AS, so assume the default
	}
	address := meshgroup.GatewayAddress{RD: n.RD, PE: n.Originator, Address: n.Source}
	if !v.sources.SetGateway(v.now, address, use) {
		v.DropMessage(v.now, drop.OriginLimit, paths[0].Peer, fmt.Errorf("address route for %v", n.Source))
	}
}

// isOfOurVPN reports whether a route's gateway exports what we do, or imports that and exports what we import.
func (v *VPN) isOfOurVPN(attrs *wire.Attrs) bool {
	c := v.config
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
