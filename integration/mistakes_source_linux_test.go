package integration

import (
	"fmt"
	"strings"

	"sagw/integration/lab"
)

const explainCamera = "explain 10.1.0.10 239.1.1.1"

// sourceSite starts gateway 1 with a C-RP that announces the camera.
func (p plant) sourceSite(sections ...string) *lab.Gateway {
	g := p.start(append([]string{p.speaker(1)}, sections...)...)
	p.crp(1).Announce(camera)
	return g
}

// siteWithUnknownRP is a sourceSite whose SA waits for BGP, since it might be a reflected one.
func (p plant) siteWithUnknownRP(sections ...string) *lab.Gateway {
	g := p.start(append([]string{p.speaker(1)}, sections...)...)
	p.crp(1).AnnounceAs(ip("10.9.9.9"), camera)
	return g
}

// farSite starts gateway 2 as a peer of gateway 1.
func (p plant) farSite(sections ...string) *lab.Gateway {
	return p.start(append([]string{p.speaker(2), p.peer(1, "passive = true")}, sections...)...)
}

func wrongTarget(vpn string) string {
	return strings.Replace(vpn, "targets = '65000:1'", "targets = '65000:11'", 1)
}

// withScriptedPE starts gateway 1 with a scripted BGP peer, which has sent some messages.
func (p plant) withScriptedPE(vpn string, messages ...[]byte) *lab.Gateway {
	g := p.start(p.speaker(1), p.peer(9, "passive = true"), vpn)
	lab.DialBGP(p.t, lab.Loopback, p.Addr(109), p.firstBGP(), 0).Send(messages...)
	return g
}

func also(gateways ...*lab.Gateway) (flags string) {
	for _, g := range gateways {
		flags += fmt.Sprint(" --also http://", g.HTTP)
	}
	return flags
}

var sourceMistakes = []mistake{
	{"BGP is down", func(p plant) look {
		return ask(p.sourceSite(p.peer(2), p.vpn(1)), "show sources")
	}, `\ds +\(not to BGP: peer_down\)$`, "Fix: Run sagw show peers"},
	{"BGP is down, and the SA names an unknown RP", func(p plant) look {
		return ask(p.siteWithUnknownRP(p.peer(2), p.vpn(1)), "show sources")
	}, `\(not to BGP: peer_down\)$`, "Fix: Run sagw show peers"},
	{"BGP is down, and the SA names an unknown RP, in explain", func(p plant) look {
		return ask(p.siteWithUnknownRP(p.peer(2), p.vpn(1)), explainCamera)
	}, `(?s)bgp - peer_down.*Peers that are down:\n  bgp \S+102 .*connection refused`, "Fix: Run sagw show peers"},
	{"no BGP peer, and the SA names an unknown RP", func(p plant) look {
		return ask(p.siteWithUnknownRP(p.vpn(1)), "show sources")
	}, `\(not to BGP: no_bgp_peer\)$`, `Fix: Add a \[\[bgp.peer\]\]`},
	{"no BGP peer", func(p plant) look {
		return ask(p.sourceSite(p.vpn(1)), "show sources")
	}, `\(not to BGP: no_bgp_peer\)$`, `Fix: Add a \[\[bgp.peer\]\]`},
	{"no peer takes MCAST-VPN", func(p plant) look {
		p.start(p.speaker(2), p.peer(1, "passive = true", "families = 'ipv4_vpn'"), p.vpn(2))
		return ask(p.sourceSite(p.peer(2), p.vpn(1)), "show sources")
	}, `\(not to BGP: family_not_agreed\)$`, "Fix: Activate the family"},
	{"wrong target, in the list of sources", func(p plant) look {
		p.farSite(wrongTarget(p.vpn(2)))
		return ask(p.sourceSite(p.peer(2), p.vpn(1)), "show sources")
	}, `\(not to BGP: not_requested\)$`, "Fix: Export a target that the other sites import"},
	{"wrong target, in the list of VPNs", func(p plant) look {
		p.sourceSite(p.peer(2), p.vpn(1))
		return ask(p.farSite(wrongTarget(p.vpn(2))), "show vpns")
	}, `up \(warning\) .* 65000:11 .*\n  Warning: .*exports \(target:65000:11\), and \S+ asks for target:65000:1;`, "make vpn.route_targets the same"},
	{"wrong target, at the source", func(p plant) look {
		p.farSite(wrongTarget(p.vpn(2)))
		return ask(p.sourceSite(p.peer(2), p.vpn(1)), explainCamera)
	}, "the route carries target:65000:1, and the peer asks for target:65000:11$", "Fix: Export a target"},
	{"wrong target, at the receiver", func(p plant) look {
		p.sourceSite(p.peer(2, "rt_constraint = false"), p.vpn(1))
		return ask(p.farSite(wrongTarget(p.vpn(2))), explainCamera)
	}, "with target:65000:1 .*- this VPN imports target:65000:11$", "Fix: Add one of the route's targets to vpn.import_targets"},
	{"wrong target, behind a reflector", func(p plant) look {
		const client = "route_reflector_client = true"
		reflector := p.start(p.speaker(3), p.peer(1, client, "passive = true"), p.peer(2, client, "passive = true"))
		origin := p.sourceSite(p.peer(3), p.vpn(1))
		return ask(p.start(p.speaker(2), p.peer(3), wrongTarget(p.vpn(2))), explainCamera+also(reflector, origin))
	}, `(?s)\(the source's site\).*\(route reflector\).*not_requested.*At this gateway.*exports target:65000:1, while VPN blue here imports target:65000:11`,
		`Fix: Make vpn.route_targets the same at both sites.\n\z`},
	{"filter at the source's site, asked by group", func(p plant) look {
		origin := p.sourceSite(p.peer(2), p.vpn(1), "filter_in = [{ action = 'deny' }]\n")
		return ask(p.farSite(p.vpn(2)), "explain 239.1.1.1"+also(origin))
	}, `^\(10.1.0.10, 239.1.1.1\): It stops at http://\S+, which rejects it from .*inbound filter`, "^Fix: Permit it in filter_in"},
	{"the other gateway's port is closed", func(p plant) look {
		return ask(p.farSite(p.vpn(2)), p.Expand(explainCamera+" --also @.101"))
	}, "could not be asked: .*refused", "http.listen"},
	{"no peer passes peer-RPF", func(p plant) look {
		g := p.start(p.speaker(1), p.vpn(1), p.Expand("[[vpn.msdp.peer]]\naddress = '@.2'\n"))
		p.crp(1).AnnounceAs(ip("10.9.9.9"), camera)
		return ask(g, "show rejected")
	}, "rpf_failure: .*no peer would be believed for RP 10.9.9.9", "Fix: .*rpf_for"},
	{"another peer passes peer-RPF", func(p plant) look {
		g := p.start(p.speaker(1), p.vpn(1), p.Expand("[[vpn.msdp.peer]]\naddress = '@.2'\nrpf_for = '10.9.0.0/16'\n"))
		lab.StartCRP(p.t, lab.Loopback, p.Addr(2), p.msdpOf(1))
		g.WaitUp(1)
		p.crp(1).AnnounceAs(ip("10.9.9.9"), camera)
		return ask(g, explainCamera)
	}, `peer 127\S+\.2 would be believed for RP 10.9.9.9 \(static RPF peer\)`, "Fix: .*rpf_for"},
	{"MSDP from an address that is no peer", func(p plant) look {
		g := p.start(p.speaker(1), p.vpn(1))
		lab.StartCRP(p.t, lab.Loopback, p.Addr(7), p.msdpOf(1))
		return ask(g, "show rejected")
	}, `^blue +- +msdp 127\S+\.7 .*unknown_peer`, "Fix: Add that address as a peer"},
	{"group in an SSM range", func(p plant) look {
		return ask(p.sourceSite(p.vpn(1, "ssm_groups = '239.1.0.0/16'")), "explain 239.1.1.1")
	}, `(?s)^\(\*, 239.1.1.1\) in VPN blue has no announced sources.*10.1.0.10.* was rejected: the group is source-specific`, "Fix: .*outside the SSM ranges"},
	{"source and group swapped", func(p plant) look {
		return ask(p.sourceSite(p.vpn(1)), "explain 239.1.1.1 10.1.0.10")
	}, "cannot be a source", "Fix: Give the source first"},
	{"limit too low", func(p plant) look {
		g := p.start(p.speaker(1), p.vpn(1), "max_sources = 1\n")
		p.crp(1).Announce(lab.NthFlow(1), camera)
		return ask(g, explainCamera)
	}, "rejected: the peer has sent as many sources", "Fix: Raise the peer's max_sources"},
	{"left observing", func(p plant) look {
		return ask(p.sourceSite(p.peer(2), p.vpn(1, "observe_only = true")), "show sources")
	}, "not to BGP: observe_only", "Fix: Remove observe_only"},
	{"conversion turned off", func(p plant) look {
		p.sourceSite(p.peer(2), p.vpn(1))
		return ask(p.farSite(p.vpn(2, "convert.bgp_to_msdp = false")), explainCamera)
	}, "conversion_off", "Fix: Set msdp_to_bgp or bgp_to_msdp to true"},
	{"one Site of Origin at two sites", func(p plant) look {
		const site = "site_of_origin = '65000:5'"
		p.sourceSite(p.peer(2), p.vpn(1, site))
		return ask(p.farSite(p.vpn(2, site)), explainCamera)
	}, "same_site", "Fix: .*a site_of_origin of its own"},
	{"a PE without RFC 9081, and no RP", func(p plant) look {
		route := lab.Update(5, flowNLRI(5, camera), lab.Number(2, 1))
		return ask(p.withScriptedPE(p.vpn(1), route), explainCamera)
	}, "no_rp: the route has no RP-address community", `Fix: Add a \[\[vpn.rp\]\]`},
	{"namespace is missing", func(p plant) look {
		return ask(p.start(p.speaker(1), p.vpn(1, "netns = 'sagw-mistyped'")), "show vpns")
	}, "Problem: network namespace sagw-mistyped does not exist", "correct vpn.netns"},
	{"VRF is missing", func(p plant) look {
		return ask(p.start(p.speaker(1), p.vpn(1, "vrf = 'mistyped'")), "show vpns")
	}, "Problem: VRF device mistyped does not exist", "correct vpn.vrf"},
}
