package advert

import (
	"bytes"
	"maps"
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/private"
	"sagw/internal/settings"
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
func ownAddresses(c *settings.VPN) map[netip.Addr][]rpec.Community {
	addresses := map[netip.Addr][]rpec.Community{}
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

func addressRoutes(c *settings.VPN, recentRPs []netip.Addr) (routes []route) {
	if c.Sources.ObserveOnly {
		return nil
	}
	common := targetForPartner(c)
	for _, rp := range recentRPs {
		common = append(common, private.WithAddress(private.RecentRP, rp, 0).Encode())
	}

	addresses := ownAddresses(c)
	for _, addr := range slices.SortedFunc(maps.Keys(addresses), netip.Addr.Compare) {
		n := mvpnsa.NLRI{Type: mvpnsa.SPMSI, RD: c.Export.RD, Source: addr, Group: addressGroupIPv4, Originator: c.Sources.NextHop}
		if addr.Is6() {
			n.Group = addressGroupIPv6
		}
		local := Common(c, slices.Concat(addresses[addr], common)...)
		local.PMSI = &mvpnsa.PMSI{} // no tunnel information (RFC 6514 section 5)
		routes = append(routes, route{wire.MVPN(n), local.Attrs()})
	}
	return routes
}

// targetForPartner returns an import target if the VPN does not import what it exports, as at a hub or a spoke. A partner
// imports the same, and would else not get the route. The target is marked, so that no border or other VPN goes by it.
func targetForPartner(c *settings.VPN) []rpec.Community {
	imported := c.Import.Targets
	isExported := func(target rpec.Community) bool { return slices.Contains(c.Export.Communities, target) }
	if len(imported) == 0 || slices.ContainsFunc(imported, isExported) {
		return nil
	}
	target := slices.MinFunc(imported, func(a, b rpec.Community) int { return bytes.Compare(a.Append(nil), b.Append(nil)) })
	return []rpec.Community{target, private.ForPartner(target)}
}
