package simulation

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/gateway"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/rp/rpmap/rpmaptest"
	"sagw/mvpnsa"
	"sagw/pim"
	"sagw/rpec"
)

// No static RP covers learnedGroups.
var learnedGroups = netip.MustParsePrefix("238.0.0.0/8")

// A discovery is how a site tells its gateways the RP of learnedGroups. The CEs pass its messages on.
type discovery struct {
	method  rpmap.Origin
	usualRP *condition // else the RP has failed over
	flow    *flow      // behind the foreign PE, whose route names no RP
}

// addDiscovery gives the sites of a VPN that learn an RP a route that waits for it.
func (n *network) addDiscovery(v *customerVPN) {
	if !slices.ContainsFunc(v.customers, func(c *customer) bool { return c.learnsRP != rpmap.Static }) {
		return
	}
	f := &flow{SG: mcast.SG{Source: address(10, 200+v.number, 1, 2), Group: address(238, 0, 0, 1)}}
	f.sending = n.addTraffic(fmt.Sprint(v.name, " ", f.Source, " sends"), n.foreign.follow)
	target, err := rpec.ParseTarget(v.target)
	n.must(err)
	route := wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.SourceActive, RD: foreignRD(v, 0), Source: f.Source, Group: f.Group})
	n.foreign.add(func() bool { return f.sending.holds }, []rpec.Community{target}, route)

	for _, c := range v.customers {
		if c.learnsRP == rpmap.Static {
			continue
		}
		c.discovery = &discovery{method: c.learnsRP, flow: f}
		c.discovery.usualRP = n.addOddity(fmt.Sprint(v.name, " has its usual learned RP at site ", c.site), c.followRP)
	}
}

func (c *customer) learnedRP(isUsual bool) netip.Addr {
	return address(172, 17, c.site, either(isUsual, 1, 2))
}

func (c *customer) followRP() {
	c.network.locked(func() {
		for _, a := range c.attachments {
			a.lans[ipv4].learnedRP = c.learnedRP(c.discovery.usualRP.holds)
			a.lans[ipv4].sendRPs(false)
		}
	})
}

func (c *customer) discoveryConfig() string {
	if c.discovery == nil {
		return ""
	}
	return fmt.Sprintf("pim.rp_discovery = '%v'", c.discovery.method)
}

// sendRPs sends the periodic message or, to a new neighbour, a stored Bootstrap.
func (l *lan) sendRPs(toNewNeighbor bool) {
	d, sender := l.customer.discovery, l.customer.host(250)
	switch {
	case d == nil, l.family == ipv6:
	case d.method == rpmap.FromBSR:
		l.bootstrapTag++
		rps := []rpmap.Candidate{{Address: l.learnedRP, HoldTime: 150 * time.Second}}
		m := rpmap.Bootstrap{Tag: l.bootstrapTag, BSR: sender, Ranges: []rpmap.Range{{Groups: learnedGroups, Total: 1, RPs: rps}}}
		l.send(&pim.Bootstrap{NoForward: toNewNeighbor, Body: rpmaptest.Bootstrap(&m)})
	case !toNewNeighbor && !l.cut && l.autoRP != nil:
		rp := rpmap.AutoRPEntry{Address: l.learnedRP, Ranges: []rpmap.AutoRPRange{{Groups: learnedGroups}}}
		m := rpmap.AutoRP{HoldTime: 181 * time.Second, RPs: []rpmap.AutoRPEntry{rp}}
		select {
		case l.autoRP.inbox <- datagram{source: sender, payload: rpmaptest.AutoRP(&m)}:
		default: // the socket has been closed
		}
	}
}

// An autoRPSocket is a gateway.AutoRPConn.
type autoRPSocket struct {
	inbox  chan datagram
	closed chan struct{}
}

func (m machine) ListenAutoRP(instance sockets.Instance, iface string) (gateway.AutoRPConn, error) {
	s := &autoRPSocket{inbox: make(chan datagram, 64), closed: make(chan struct{})}
	if iface == siteInterface {
		m.network.locked(func() { m.attachment(instance.Namespace).lans[ipv4].autoRP = s })
	}
	return s, nil
}

func (s *autoRPSocket) Read(b []byte) (n int, from netip.Addr, err error) {
	select {
	case <-s.closed:
		return 0, from, net.ErrClosed
	case d := <-s.inbox:
		return copy(b, d.payload), d.source, nil
	}
}

func (s *autoRPSocket) Close() error {
	close(s.closed)
	return nil
}

// checkLearnedRP follows the route that waits for an RP to the site's edge router.
func (n *network) checkLearnedRP(a *attachment) {
	c, d := a.customer, a.customer.discovery
	if d == nil {
		return
	}
	f, heard := d.flow, &c.edge().sessionWith(a).heard
	n.expectGone(promise{kind: "stopped source at a gateway", place: a, sg: f.SG, span: a.sources.span(f.SG), needs: n.stopped(f, 0)})
	if a.rewrites || a.originatorID.IsValid() {
		return // its SAs name no RP of the site
	}

	present := sa{f.SG, c.learnedRP(d.usualRP.holds)}
	former := sa{f.SG, c.learnedRP(!d.usualRP.holds)}
	sinceFailover := &condition{holds: true, since: d.usualRP.since, settle: quick}
	for _, way := range n.waysTo(a, f) {
		needs := slices.Concat(way.needs, a.speaksPIM(), a.port.wire.conditions(), []*condition{sinceFailover}, n.noOtherSiteIsSplit(c), n.otherSitesImport(c))
		n.expect(promise{kind: "SA with the RP from " + d.method.String(), place: a, sg: f.SG, span: heard.span(present), needs: needs})
		needs = append(needs, n.calmFor(recovery+refresh+quick))
		n.expectGone(promise{kind: "SA with a former RP", place: a, sg: f.SG, span: heard.span(former), needs: needs})
	}
}
