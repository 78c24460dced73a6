package simulation

import (
	"context"
	"net"
	"net/netip"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// crowd is more routes than a VPN keeps for one prefix.
const crowd = 260

// A foreignPE stands for other makers' routers. It announces routes that no gateway would, by the real speaker.
type foreignPE struct {
	speaker
	client *rib.Client
	routes []*foreignRoutes
}

// foreignRoutes come and go together.
type foreignRoutes struct {
	announced func() bool
	nlris     []wire.NLRI
	attrs     *wire.Attrs
}

func (n *network) startForeignPE() {
	pe := n.foreign
	pe.bgp = bgp.New(bgp.Config{
		ASN: 65000, RouterID: pe.address, ClusterID: pe.address, NextHop: pe.address,
		Confederation: n.confederation(), RestartTime: restartTime, StaleTime: staleTime, PeerChanged: func(netip.Addr, error) {},
		Dial: func(ctx context.Context, p bgp.PeerConfig) (net.Conn, error) {
			return portTo(pe.corePorts, p.Address).dial(ctx)
		},
	}, n.log.With("node", "foreign"))
	pe.client = pe.bgp.Attach("foreign", func() {})
	pe.follow()
	pe.bgp.FinishRestart()

	var peers []bgp.PeerConfig
	for _, p := range pe.corePorts {
		p.listen(pe.bgp.Accept)
		peers = append(peers, bgp.PeerConfig{
			Address: p.other().address, ASN: 65000, HoldTime: 90 * time.Second, ConnectRetry: 10 * time.Second,
			Families: wire.MVPNFamilies | wire.VPNFamilies, GracefulRestart: true, MaxRoutes: 100_000,
		})
	}
	pe.bgp.SetPeers(peers)
}

func (pe *foreignPE) follow() {
	for _, routes := range pe.routes {
		for _, n := range routes.nlris {
			pe.client.Set(&n, either(routes.announced(), routes.attrs, nil))
		}
	}
	pe.client.Flush()
}

func (pe *foreignPE) add(announced func() bool, communities []rpec.Community, nlris ...wire.NLRI) {
	attrs := wire.Local{NextHop: pe.address, Communities: communities}.Attrs()
	pe.routes = append(pe.routes, &foreignRoutes{announced: announced, attrs: attrs, nlris: nlris})
}

func foreignRD(v *customerVPN, n int) mvpnsa.RD {
	return mvpnsa.RD{0, 0, 0xfd, 0xe7, 0, byte(v.number), byte(n >> 8), byte(n)}
}

// foreignPrefixes returns a route for each of the network's families.
func (n *network) foreignPrefixes(safi wire.Family, rd mvpnsa.RD, planned netip.Prefix) (routes []wire.NLRI) {
	for _, f := range n.families() {
		prefix := f.prefix(planned)
		routes = append(routes, wire.NLRI{Family: safi.For(prefix.Addr()), NLRI: mvpnsa.NLRI{RD: rd}, Prefix: prefix})
	}
	return routes
}

// addForeignRoutes gives the foreign PE its part in a VPN.
func (n *network) addForeignRoutes(v *customerVPN) {
	pe := n.foreign
	target, err := rpec.ParseTarget(v.target)
	n.must(err)
	plain := []rpec.Community{target}
	joinable := []rpec.Community{target, rpec.RouteImport(pe.address, uint16(v.number))}
	rd := foreignRD(v, 0)
	whileUntrue := func(c *condition) func() bool { return func() bool { return !c.holds } }

	// A source whose route lacks the RP-address community.
	for _, family := range n.families() {
		f := n.addFlow(v, nil, family.flow(address(10, 200+v.number, 1, 1), firstGroup), pe.follow)
		route := wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.SourceActive, RD: rd, Source: f.Source, Group: f.Group})
		pe.add(func() bool { return f.sending.holds }, plain, route)
	}

	noHub := n.addOddity(v.name+" has no hub", pe.follow)
	pe.add(whileUntrue(noHub), joinable, n.foreignPrefixes(wire.VPN4, rd, netip.MustParsePrefix("0.0.0.0/0"))...)

	// A longer prefix that cannot be joined, as FRR announces it.
	c := v.customers[v.foreignTarget]
	noSubnet := n.addOddity(v.name+" has no route without VRF Route Import", pe.follow)
	pe.add(whileUntrue(noSubnet), plain, n.foreignPrefixes(wire.VPN4, rd, netip.PrefixFrom(c.host(0), 24))...)

	// A join that names both a VPN and, as an ASBR's second target would, the gateway itself.
	a := c.attachments[0]
	noJoin := n.addOddity(v.name+" has no foreign join", pe.follow)
	targets := []rpec.Community{rpec.AddressTarget(a.node.address, uint16(a.routeImportID())), rpec.AddressTarget(a.node.address, 0)}
	for _, f := range n.families() {
		join := wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.SourceTreeJoin, RD: rd, SourceAS: 65000, Source: f.address(c.host(77)), Group: c.ssmFlow(f).Group})
		pe.add(whileUntrue(noJoin), targets, join)
	}

	if v.mayBeCrowded {
		uncrowded := n.addOddity(v.name+" is uncrowded", pe.follow)
		var routes []wire.NLRI
		for i := range crowd {
			// They are for multicast as the gateways' are, or the two would not compete.
			routes = append(routes, n.foreignPrefixes(wire.VPNMulticast4, foreignRD(v, 1+i), c.prefix)...)
		}
		pe.add(whileUntrue(uncrowded), joinable, routes...)
	}
}
