package cli

import (
	"fmt"
	"strings"

	"sagw/integration/lab"
)

const explainCamera = "explain 10.1.0.10 239.1.1.1"

// sourceSite starts gateway 1 with a C-RP that announces the camera.
func sourceSite(p lab.Plant, sections ...string) *lab.Gateway {
	g := p.Start(append([]string{p.Speaker(1)}, sections...)...)
	p.CRP(1).Announce(lab.Camera)
	return g
}

// siteWithUnknownRP is a sourceSite whose SA waits for BGP, since it might be a reflected one.
func siteWithUnknownRP(p lab.Plant, sections ...string) *lab.Gateway {
	g := p.Start(append([]string{p.Speaker(1)}, sections...)...)
	p.CRP(1).AnnounceAs(lab.IP("10.9.9.9"), lab.Camera)
	return g
}

// farSite starts gateway 2 as a peer of gateway 1.
func farSite(p lab.Plant, sections ...string) *lab.Gateway {
	return p.Start(append([]string{p.Speaker(2), p.Peer(1, "passive = true")}, sections...)...)
}

func wrongTarget(vpn string) string {
	return strings.Replace(vpn, "targets = '65000:1'", "targets = '65000:11'", 1)
}

func also(gateways ...*lab.Gateway) (flags string) {
	for _, g := range gateways {
		flags += fmt.Sprint(" --also http://", g.HTTP)
	}
	return flags
}

var sourceMistakes = []mistake{
	{"BGP is down", func(p lab.Plant) look {
		return ask(sourceSite(p, p.Peer(2), p.VPN(1)), "show sources")
	}, `\ds +\(not to BGP: peer_down\)$`, "Fix: Run sagw show peers"},
	{"BGP is down, and the SA names an unknown RP", func(p lab.Plant) look {
		return ask(siteWithUnknownRP(p, p.Peer(2), p.VPN(1)), "show sources")
	}, `\(not to BGP: peer_down\)$`, "Fix: Run sagw show peers"},
	{"BGP is down, and the SA names an unknown RP, in explain", func(p lab.Plant) look {
		return ask(siteWithUnknownRP(p, p.Peer(2), p.VPN(1)), explainCamera)
	}, `(?s)bgp - peer_down.*Peers that are down:\n  bgp \S+102 .*connection refused`, "Fix: Run sagw show peers"},
	{"no BGP peer, and the SA names an unknown RP", func(p lab.Plant) look {
		return ask(siteWithUnknownRP(p, p.VPN(1)), "show sources")
	}, `\(not to BGP: no_bgp_peer\)$`, `Fix: Add a \[\[bgp.peer\]\]`},
	{"no BGP peer", func(p lab.Plant) look {
		return ask(sourceSite(p, p.VPN(1)), "show sources")
	}, `\(not to BGP: no_bgp_peer\)$`, `Fix: Add a \[\[bgp.peer\]\]`},
	{"no peer takes MCAST-VPN", func(p lab.Plant) look {
		p.Start(p.Speaker(2), p.Peer(1, "passive = true", "families = 'ipv4_vpn'"), p.VPN(2))
		return ask(sourceSite(p, p.Peer(2), p.VPN(1)), "show sources")
	}, `\(not to BGP: family_not_agreed\)$`, "Fix: Activate the family"},
	{"wrong target, in the list of sources", func(p lab.Plant) look {
		farSite(p, wrongTarget(p.VPN(2)))
		return ask(sourceSite(p, p.Peer(2), p.VPN(1)), "show sources")
	}, `\(not to BGP: not_requested\)$`, "Fix: Export a target that the other sites import"},
	{"wrong target, in the list of VPNs", func(p lab.Plant) look {
		sourceSite(p, p.Peer(2), p.VPN(1))
		return ask(farSite(p, wrongTarget(p.VPN(2))), "show vpns")
	}, `up \(warning\) .* 65000:11 .*\n  Warning: .*exports \(target:65000:11\), and \S+ asks for target:65000:1;`, "make vpn.route_targets the same"},
	{"wrong target, at the source", func(p lab.Plant) look {
		farSite(p, wrongTarget(p.VPN(2)))
		return ask(sourceSite(p, p.Peer(2), p.VPN(1)), explainCamera)
	}, "the route carries target:65000:1, and the peer asks for target:65000:11$", "Fix: Export a target"},
	{"wrong target, at the receiver", func(p lab.Plant) look {
		sourceSite(p, p.Peer(2, "rt_constraint = false"), p.VPN(1))
		return ask(farSite(p, wrongTarget(p.VPN(2))), explainCamera)
	}, "with target:65000:1 .*- this VPN imports target:65000:11$", "Fix: Add one of the route's targets to vpn.import_targets"},
	{"wrong target, behind a reflector", func(p lab.Plant) look {
		const client = "route_reflector_client = true"
		reflector := p.Start(p.Speaker(3), p.Peer(1, client, "passive = true"), p.Peer(2, client, "passive = true"))
		origin := sourceSite(p, p.Peer(3), p.VPN(1))
		return ask(p.Start(p.Speaker(2), p.Peer(3), wrongTarget(p.VPN(2))), explainCamera+also(reflector, origin))
	}, `(?s)\(the source's site\).*\(route reflector\).*not_requested.*At this gateway.*exports target:65000:1, while VPN blue here imports target:65000:11`,
		`Fix: Make vpn.route_targets the same at both sites.\n\z`},
	{"filter at the source's site, asked by group", func(p lab.Plant) look {
		origin := sourceSite(p, p.Peer(2), p.VPN(1), "filter_in = [{ action = 'deny' }]\n")
		return ask(farSite(p, p.VPN(2)), "explain 239.1.1.1"+also(origin))
	}, `^\(10.1.0.10, 239.1.1.1\): It stops at http://\S+, which rejects it from .*inbound filter`, "^Fix: Permit it in filter_in"},
	{"the other gateway's port is closed", func(p lab.Plant) look {
		return ask(farSite(p, p.VPN(2)), p.Expand(explainCamera+" --also @.101"))
	}, "could not be asked: .*refused", "http.listen"},
	{"no peer passes peer-RPF", func(p lab.Plant) look {
		g := p.Start(p.Speaker(1), p.VPN(1), p.Expand("[[vpn.msdp.peer]]\naddress = '@.2'\n"))
		p.CRP(1).AnnounceAs(lab.IP("10.9.9.9"), lab.Camera)
		return ask(g, "show rejected")
	}, "rpf_failure: .*no peer would be believed for RP 10.9.9.9", "Fix: .*rpf_for"},
	{"another peer passes peer-RPF", func(p lab.Plant) look {
		g := p.Start(p.Speaker(1), p.VPN(1), p.Expand("[[vpn.msdp.peer]]\naddress = '@.2'\nrpf_for = '10.9.0.0/16'\n"))
		lab.StartCRP(p.T, lab.Loopback, p.Addr(2), p.MSDPOf(1))
		g.WaitUp(1)
		p.CRP(1).AnnounceAs(lab.IP("10.9.9.9"), lab.Camera)
		return ask(g, explainCamera)
	}, `peer 127\S+\.2 would be believed for RP 10.9.9.9 \(static RPF peer\)`, "Fix: .*rpf_for"},
	{"MSDP from an address that is no peer", func(p lab.Plant) look {
		g := p.Start(p.Speaker(1), p.VPN(1))
		lab.StartCRP(p.T, lab.Loopback, p.Addr(7), p.MSDPOf(1))
		return ask(g, "show rejected")
	}, `^blue +- +msdp 127\S+\.7 .*unknown_peer`, "Fix: Add that address as a peer"},
	{"group in an SSM range", func(p lab.Plant) look {
		return ask(sourceSite(p, p.VPN(1, "ssm_groups = '239.1.0.0/16'")), "explain 239.1.1.1")
	}, `(?s)^\(\*, 239.1.1.1\) in VPN blue has no announced sources.*10.1.0.10.* was rejected: the group is source-specific`, "Fix: .*outside the SSM ranges"},
	{"source and group swapped", func(p lab.Plant) look {
		return ask(sourceSite(p, p.VPN(1)), "explain 239.1.1.1 10.1.0.10")
	}, "cannot be a source", "Fix: Give the source first"},
	{"limit too low", func(p lab.Plant) look {
		g := p.Start(p.Speaker(1), p.VPN(1), "max_sources = 1\n")
		p.CRP(1).Announce(lab.NthFlow(1), lab.Camera)
		return ask(g, explainCamera)
	}, "rejected: the peer has sent as many sources", "Fix: Raise the peer's max_sources"},
	{"left observing", func(p lab.Plant) look {
		return ask(sourceSite(p, p.Peer(2), p.VPN(1, "observe_only = true")), "show sources")
	}, "not to BGP: observe_only", "Fix: Remove observe_only"},
	{"conversion turned off", func(p lab.Plant) look {
		sourceSite(p, p.Peer(2), p.VPN(1))
		return ask(farSite(p, p.VPN(2, "convert.bgp_to_msdp = false")), explainCamera)
	}, "conversion_off", "Fix: Set msdp_to_bgp or bgp_to_msdp to true"},
	{"one Site of Origin at two sites", func(p lab.Plant) look {
		const site = "site_of_origin = '65000:5'"
		sourceSite(p, p.Peer(2), p.VPN(1, site))
		return ask(farSite(p, p.VPN(2, site)), explainCamera)
	}, "same_site", "Fix: .*a site_of_origin of its own"},
	{"a PE without RFC 9081, and no RP", func(p lab.Plant) look {
		route := lab.Update(5, lab.FlowNLRI(5, lab.Camera), lab.Number(2, 1))
		return ask(p.WithScriptedPE(p.VPN(1), route), explainCamera)
	}, "no_rp: the route has no RP-address community", `Fix: Add a \[\[vpn.rp\]\]`},
	{"namespace is missing", func(p lab.Plant) look {
		return ask(p.Start(p.Speaker(1), p.VPN(1, "netns = 'sagw-mistyped'")), "show vpns")
	}, "Problem: network namespace sagw-mistyped does not exist", "correct vpn.netns"},
	{"VRF is missing", func(p lab.Plant) look {
		return ask(p.Start(p.Speaker(1), p.VPN(1, "vrf = 'mistyped'")), "show vpns")
	}, "Problem: VRF device mistyped does not exist", "correct vpn.vrf"},
}
