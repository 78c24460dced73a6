package integration

import (
	"strings"

	"sagw/integration/lab"
)

const (
	allowBlue    = "route_targets = '65000:1'"
	nonSegmented = "announce_membership = true\njoins.inter_as = 'non_segmented'"
)

// inNeighborAS moves a section for a speaker or a peer to AS 65002.
func inNeighborAS(section string) string {
	return strings.Replace(section, "asn = 65000", "asn = 65002", 1)
}

// asbr starts gateway 3 between gateway 1 in its own AS and gateway 2 in AS 65002.
func (p plant) asbr(keysOfNeighbor ...string) *lab.Gateway {
	return p.start(p.speaker(3, "asbr = true"), p.peer(1, "passive = true", "rt_constraint = false"),
		inNeighborAS(p.peer(2, append(keysOfNeighbor, "passive = true")...)))
}

var borderMistakes = []mistake{
	{"an ASBR's neighbour without targets", func(p plant) look {
		return p.checkOf(p.speaker(3, "asbr = true"), inNeighborAS(p.peer(2)))
	}, "may send and get no target, so no route passes", "list the targets of the VPNs that cross here"},
	{"an ASBR without a neighbour", func(p plant) look {
		return p.checkOf(p.speaker(3, "asbr = true"), p.peer(2))
	}, "no BGP peer is in another AS", "add the neighbour's ASBR"},
	{"a peer's targets without asbr", func(p plant) look {
		return p.checkOf(p.speaker(3), inNeighborAS(p.peer(2, allowBlue)))
	}, "only an ASBR has a list for each peer", "set bgp.asbr = true"},
	{"targets for a peer in our own AS", func(p plant) look {
		return p.checkOf(p.speaker(3, "asbr = true"), p.peer(2, allowBlue))
	}, "only a peer in another AS has such a list", "correct the peer's asn"},
	{"a segmented VPN on an ASBR", func(p plant) look {
		return p.checkOf(p.speaker(3, "asbr = true"), inNeighborAS(p.peer(2, allowBlue)), p.vpn(3, joinCamera))
	}, "made for segmented tunnels", `set it to "non_segmented"`},
	{"the VPN is not in the neighbour's list", func(p plant) look {
		asbr, origin := p.asbr("route_targets = '65000:2'"), p.sourceSite(p.peer(3), p.vpn(1))
		return ask(p.start(inNeighborAS(p.speaker(2)), p.peer(3), p.vpn(2)), explainCamera+also(asbr, origin))
	}, `(?s)\(the source's site\).*\(ASBR\).*in AS 65002 - target_not_allowed.*It stops at http://\S+, which does not pass its route on`,
		`Fix: .*add its target to that peer's route_targets at the ASBR.\n\z`},
	{"the source's PE keeps its I-PMSI route in its AS", func(p plant) look {
		asbr := p.asbr(allowBlue)
		p.start(p.speaker(1), p.peer(3), p.vpn(1, "announce_membership = true"))
		p.start(inNeighborAS(p.speaker(2)), p.peer(3), p.vpn(2))
		return ask(asbr, "show routes")
	}, `\(not passed on: no_export\)`, `Fix: .*vpn.joins.inter_as = "non_segmented"`},
	{"a join for a PE that the ASBR has no route to", func(p plant) look {
		asbr := p.start(p.speaker(1, "asbr = true"), p.peer(9, "passive = true"), inNeighborAS(p.peer(2, allowBlue)))
		lab.DialBGP(p.t, lab.Loopback, p.Addr(109), p.firstBGP(), 0).Send(joinTo(7, 1, 0))
		lab.Eventually(p.t, "the metric shows it", func() bool { return asbr.Metric("sagw_asbr_joins_waiting") == 1 })
		return ask(asbr, explainCamera)
	}, `source_tree_join RD 65000:1 from \S+ is not passed on - no_route_to_root`, "Fix: .*at both PEs"},
}
