package integration

import (
	"fmt"
	"slices"

	"sagw/integration/lab"
	"sagw/pim"
)

const (
	announceSite = "upstream = { announce = true, local = [{ prefix = '10.1.0.0/16' }] }"
	joinCamera   = "joins.static = [{ source = '10.1.0.10', group = '239.1.1.1' }]"
)

// flowNLRI returns an MCAST-VPN route of type 5, 6 or 7 under the RD 65000:1.
func flowNLRI(kind byte, f lab.Flow) []byte {
	body := lab.Number(0, 1)
	if kind != 5 {
		body = append(body, 0, 0, 0xfd, 0xe8)
	}
	body = slices.Concat(body, []byte{32}, f.Source.AsSlice(), []byte{32}, f.Group.AsSlice())
	return append([]byte{kind, byte(len(body))}, body...)
}

// joinTo returns a join for the camera that is addressed to a VRF of the PE 192.0.2.n.
func joinTo(kind, n, vrf byte) []byte {
	return lab.Update(5, flowNLRI(kind, camera), []byte{1, 2, 192, 0, 2, n, 0, vrf})
}

// cameraPrefix returns a VPN-IPv4 route to 10.1.0.0/16 with the target 65000:1 and more communities.
func cameraPrefix(communities ...byte) []byte {
	nlri := slices.Concat([]byte{24 + 64 + 16, 0, 0, 0x31}, lab.Number(0, 9), []byte{10, 1})
	return lab.Update(128, nlri, append(lab.Number(2, 1), communities...))
}

var routeImportOf99 = []byte{1, 0x0b, 192, 0, 2, 99, 0, 1}

// A pimSite is a gateway in a namespace, with a link to a router at 172.16.0.2 and a scripted PE on its loopback.
type pimSite struct {
	*lab.Gateway
	router lab.Host
	pe     *lab.Conn
}

func (p plant) pimSite(lines string) pimSite {
	host, router := lab.NewHost(p.t), lab.NewHost(p.t)
	lab.Link(p.t, host, "site 172.16.0.1/24", router, "site 172.16.0.2/24")
	config := coreConfig(1) + "peer = [{ address = '127.0.0.2', asn = 65000, passive = true }]\n" +
		"[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n" + lines
	g := lab.StartGateway(p.t, host, config)
	return pimSite{g, router, lab.DialBGP(p.t, host, ip("127.0.0.2"), endpoint("127.0.0.1:179"), 0)}
}

var joinMistakes = []mistake{
	{"announce to a peer without SAFI 129", func(p plant) look {
		return ask(p.withScriptedPE(p.vpn(1, announceSite)), "show vpns")
	}, `Warning: BGP peer \S+ gets none of this site's prefixes.*SAFI 129`, `activate that family at the peer, or set vpn.upstream.announce_as = "unicast"`},
	{"IPv6 next hop to a peer without Extended Next Hop", func(p plant) look {
		const lines = "upstream = { announce = true, announce_as = 'unicast', local = [{ prefix = '10.1.0.0/16' }] }"
		g := p.start(p.speaker(1, "next_hop = '2001:db8::1'"), p.peer(9, "passive = true"), p.vpn(1, lines))
		lab.DialBGP(p.t, lab.Loopback, p.Addr(109), p.firstBGP(), 0)
		return ask(g, "show vpns")
	}, "gets none of this site's prefixes.*lacks Extended Next Hop", "turn that on at the peer, or use an IPv4 bgp.next_hop"},
	{"a PE in rpt-spt mode", func(p plant) look {
		g := p.withScriptedPE(p.vpn(1), joinTo(6, 77, 1))
		lab.Eventually(p.t, "the metric shows it", func() bool { return g.Metric(`sagw_vpn_rpt_spt{vpn="blue"}`) == 1 })
		return ask(g, "show vpns")
	}, `^blue +65000:1 +up \(rpt-spt\).*\n  Warning: rpt-spt: .*prune a source off the shared tree`, "put the PEs into spt-only mode"},
	{"a join with another VRF's number", func(p plant) look {
		return ask(p.withScriptedPE(p.vpn(1, announceSite), joinTo(7, 1, 8)), explainCamera)
	}, `Joins that no VPN imports:\n  source_tree_join .* with target:192.0.2.1:8 - this VPN takes joins with target:192.0.2.1:1$`, "Fix: .*vpn.route_import_id"},
	{"a join to a VPN without local prefixes", func(p plant) look {
		return ask(p.withScriptedPE(p.vpn(1), joinTo(7, 1, 1)), explainCamera)
	}, `this VPN takes no joins, since it has neither \[vpn.pim\] nor`, "Fix: .*vpn.upstream.announce = true"},
	{"a join for a source that is elsewhere", func(p plant) look {
		return ask(p.withScriptedPE(p.vpn(1, "upstream.local = [{ prefix = '10.7.0.0/16' }]"), joinTo(7, 1, 1)), "show joins")
	}, "waiting source_not_local", `Fix: Add the source's prefix to \[\[vpn.upstream.local\]\]`},
	{"nobody announces the source's prefix", func(p plant) look {
		return ask(p.withScriptedPE(p.vpn(1, joinCamera)), "show joins")
	}, "waiting no_upstream", "Fix: Have the source's PE announce its prefix"},
	{"MVPN is off at the source's PE", func(p plant) look {
		return ask(p.withScriptedPE(p.vpn(1, joinCamera), cameraPrefix()), "show joins")
	}, "waiting no_route_import", "Fix: Turn MVPN on in the VRF at the source's PE"},
	{"a join, and no session with MCAST-VPN", func(p plant) look {
		g := p.start(p.speaker(1), p.peer(9, "passive = true", "families = 'ipv4_vpn'"), p.vpn(1, joinCamera))
		lab.DialBGP(p.t, lab.Loopback, p.Addr(109), p.firstBGP(), 0).Send(cameraPrefix(routeImportOf99...))
		return ask(g, "show joins")
	}, "waiting family_not_agreed", "Fix: Activate the family"},
	{"a join towards a PE without a tunnel", func(p plant) look {
		site := p.pimSite("pim.interfaces = 'site'\nforwarding.vni = 7\n" + joinCamera)
		site.pe.Send(cameraPrefix(routeImportOf99...))
		return ask(site.Gateway, "show joins")
	}, "waiting unusable_tunnel .* PE 192.0.2.99", `Fix: Give the gateway there a \[vpn.forwarding\] with the same tunnel`},
	{"PIM interface mistyped", func(p plant) look {
		return ask(p.pimSite("pim.interfaces = 'stie'").Gateway, "show vpns")
	}, "Problem: PIM: interface stie does not exist", "correct vpn.pim.interfaces"},
	{"PIM is off on the router", func(p plant) look {
		site := p.pimSite("pim.interfaces = 'site'\nupstream.local = [{ prefix = '10.1.0.0/16', via = '172.16.0.2' }]")
		site.pe.Send(joinTo(7, 1, 1))
		return ask(site.Gateway, "show joins")
	}, "waiting no_pim_neighbor", "Fix: Turn PIM sparse mode on"},
	{"the router joins another RP", func(p plant) look {
		site := p.pimSite("pim.interfaces = 'site'\nrp.address = '172.16.0.1'")
		shared := []pim.Source{{Address: ip("10.9.9.9"), Wildcard: true, RPT: true}}
		newNeighbor(p.t, site.router, "site", ip("172.16.0.2")).ask(ip("172.16.0.1"), pim.GroupSet{Group: camera.Group, Joins: shared})
		return ask(site.Gateway, "show rejected")
	}, `\(\*, 239.1.1.1\) +pim 172.16.0.2 RP 10.9.9.9 .*wrong_rp: .*the VPN's RP for 239.1.1.1 is 172.16.0.1`, `Fix: Make \[\[vpn.rp\]\] and that router's RP setting agree`},
	{"the DR registers with us, and we have no RP", func(p plant) look {
		return p.registerAt("[vpn.pim]")
	}, "not_our_rp: .*the VPN has no RP for 239.1.1.1", `Fix: Make \[\[vpn.rp\]\] and the DR's RP setting agree`},
	{"the DR is not on the accept list", func(p plant) look {
		return p.registerAt("rp.address = '172.16.0.1'\npim.accept_registers_from = '172.16.9.0/24'")
	}, "register 172.16.0.2 .*register_denied", "Fix: Permit the DR in vpn.pim.accept_registers_from"},
}

func (p plant) registerAt(lines string) look {
	site := p.pimSite(lines)
	newDR(p.t, site.router, false).register(ip("172.16.0.2"), ip("172.16.0.1"), camera.Source, camera.Group)
	return ask(site.Gateway, fmt.Sprint("explain ", camera.Group))
}
