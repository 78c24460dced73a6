package cli

import (
	"fmt"

	"sagw/integration/lab"
	"sagw/pim"
)

var joinMistakes = []mistake{
	{"announce to a peer without SAFI 129", func(p lab.Plant) look {
		return ask(p.WithScriptedPE(p.VPN(1, lab.AnnounceSite)), "show vpns")
	}, `Warning: BGP peer \S+ gets none of this site's prefixes.*SAFI 129`, `activate that family at the peer, or set vpn.upstream.announce_as = "unicast"`},
	{"IPv6 next hop to a peer without Extended Next Hop", func(p lab.Plant) look {
		const lines = "upstream = { announce = true, announce_as = 'unicast', local = [{ prefix = '10.1.0.0/16' }] }"
		g := p.Start(p.Speaker(1, "next_hop = '2001:db8::1'"), p.Peer(9, "passive = true"), p.VPN(1, lines))
		lab.DialBGP(p.T, lab.Loopback, p.Addr(109), p.FirstBGP(), 0)
		return ask(g, "show vpns")
	}, "gets none of this site's prefixes.*lacks Extended Next Hop", "turn that on at the peer, or use an IPv4 bgp.next_hop"},
	{"a PE in rpt-spt mode", func(p lab.Plant) look {
		g := p.WithScriptedPE(p.VPN(1), lab.JoinTo(6, 77, 1))
		lab.Eventually(p.T, "the metric shows it", func() bool { return g.Metric(`sagw_vpn_rpt_spt{vpn="blue"}`) == 1 })
		return ask(g, "show vpns")
	}, `^blue +65000:1 +up \(rpt-spt\).*\n  Warning: rpt-spt: .*prune a source off the shared tree`, "put the PEs into spt-only mode"},
	{"a join with another VRF's number", func(p lab.Plant) look {
		return ask(p.WithScriptedPE(p.VPN(1, lab.AnnounceSite), lab.JoinTo(7, 1, 8)), explainCamera)
	}, `Joins that no VPN imports:\n  source_tree_join .* with target:192.0.2.1:8 - this VPN takes joins with target:192.0.2.1:1$`, "Fix: .*vpn.route_import_id"},
	{"a join to a VPN without local prefixes", func(p lab.Plant) look {
		return ask(p.WithScriptedPE(p.VPN(1), lab.JoinTo(7, 1, 1)), explainCamera)
	}, `this VPN takes no joins, since it has neither \[vpn.pim\] nor`, "Fix: .*vpn.upstream.announce = true"},
	{"a join for a source that is elsewhere", func(p lab.Plant) look {
		return ask(p.WithScriptedPE(p.VPN(1, "upstream.local = [{ prefix = '10.7.0.0/16' }]"), lab.JoinTo(7, 1, 1)), "show joins")
	}, "waiting source_not_local", `Fix: Add the source's prefix to \[\[vpn.upstream.local\]\]`},
	{"nobody announces the source's prefix", func(p lab.Plant) look {
		return ask(p.WithScriptedPE(p.VPN(1, lab.JoinCamera)), "show joins")
	}, "waiting no_upstream", "Fix: Have the source's PE announce its prefix"},
	{"MVPN is off at the source's PE", func(p lab.Plant) look {
		return ask(p.WithScriptedPE(p.VPN(1, lab.JoinCamera), lab.CameraPrefix()), "show joins")
	}, "waiting no_route_import", "Fix: Turn MVPN on in the VRF at the source's PE"},
	{"a join, and no session with MCAST-VPN", func(p lab.Plant) look {
		g := p.Start(p.Speaker(1), p.Peer(9, "passive = true", "families = 'ipv4_vpn'"), p.VPN(1, lab.JoinCamera))
		lab.DialBGP(p.T, lab.Loopback, p.Addr(109), p.FirstBGP(), 0).Send(lab.CameraPrefix(lab.RouteImportOf99...))
		return ask(g, "show joins")
	}, "waiting family_not_agreed", "Fix: Activate the family"},
	{"a join towards a PE without a tunnel", func(p lab.Plant) look {
		site := p.PIMSite("pim.interfaces = 'site'\nforwarding.vni = 7\n" + lab.JoinCamera)
		site.PE.Send(lab.CameraPrefix(lab.RouteImportOf99...))
		return ask(site.Gateway, "show joins")
	}, "waiting unusable_tunnel .* PE 192.0.2.99", `Fix: Give the gateway there a \[vpn.forwarding\] with the same tunnel`},
	{"PIM interface mistyped", func(p lab.Plant) look {
		return ask(p.PIMSite("pim.interfaces = 'stie'").Gateway, "show vpns")
	}, "Problem: PIM: interface stie does not exist", "correct vpn.pim.interfaces"},
	{"PIM is off on the router", func(p lab.Plant) look {
		site := p.PIMSite("pim.interfaces = 'site'\nupstream.local = [{ prefix = '10.1.0.0/16', via = '172.16.0.2' }]")
		site.PE.Send(lab.JoinTo(7, 1, 1))
		return ask(site.Gateway, "show joins")
	}, "waiting no_pim_neighbor", "Fix: Turn PIM sparse mode on"},
	{"the router joins another RP", func(p lab.Plant) look {
		site := p.PIMSite("pim.interfaces = 'site'\nrp.address = '172.16.0.1'")
		shared := []pim.Source{{Address: lab.IP("10.9.9.9"), Wildcard: true, RPT: true}}
		lab.NewNeighbor(p.T, site.Router, "site", lab.IP("172.16.0.2")).Ask(lab.IP("172.16.0.1"), pim.GroupSet{Group: lab.Camera.Group, Joins: shared})
		return ask(site.Gateway, "show rejected")
	}, `\(\*, 239.1.1.1\) +pim 172.16.0.2 RP 10.9.9.9 .*wrong_rp: .*the VPN's RP for 239.1.1.1 is 172.16.0.1`, `Fix: Make \[\[vpn.rp\]\] and that router's RP setting agree`},
	{"the DR registers with us, and we have no RP", func(p lab.Plant) look {
		return registerAt(p, "[vpn.pim]")
	}, "not_our_rp: .*the VPN has no RP for 239.1.1.1", `Fix: Make \[\[vpn.rp\]\] and the DR's RP setting agree`},
	{"the DR is not on the accept list", func(p lab.Plant) look {
		return registerAt(p, "rp.address = '172.16.0.1'\npim.accept_registers_from = '172.16.9.0/24'")
	}, "register 172.16.0.2 .*register_denied", "Fix: Permit the DR in vpn.pim.accept_registers_from"},
}

func registerAt(p lab.Plant, lines string) look {
	site := p.PIMSite(lines)
	lab.NewDR(p.T, site.Router, false).Register(lab.IP("172.16.0.2"), lab.IP("172.16.0.1"), lab.Camera.Source, lab.Camera.Group)
	return ask(site.Gateway, fmt.Sprint("explain ", lab.Camera.Group))
}
