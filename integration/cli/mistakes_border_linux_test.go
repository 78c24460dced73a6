package cli

import (
	"strings"

	"sagw/integration/lab"
)

// inNeighborAS moves a section for a speaker or a peer to AS 65002.
func inNeighborAS(section string) string {
	return strings.Replace(section, "asn = 65000", "asn = 65002", 1)
}

// asbr starts gateway 3 between gateway 1 in its own AS and gateway 2 in AS 65002.
func asbr(p lab.Plant, keysOfNeighbor ...string) *lab.Gateway {
	return p.Start(p.Speaker(3, "asbr = true"), p.Peer(1, "passive = true", "rt_constraint = false"),
		inNeighborAS(p.Peer(2, append(keysOfNeighbor, "passive = true")...)))
}

var borderMistakes = []mistake{
	{"an ASBR's neighbour without targets", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(3, "asbr = true"), inNeighborAS(p.Peer(2)))
	}, "may send and get no target, so no route passes", "list the targets of the VPNs that cross here"},
	{"an ASBR without a neighbour", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(3, "asbr = true"), p.Peer(2))
	}, "no BGP peer is in another AS", "add the neighbour's ASBR"},
	{"a peer's targets without asbr", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(3), inNeighborAS(p.Peer(2, lab.AllowBlue)))
	}, "only an ASBR has a list for each peer", "set bgp.asbr = true"},
	{"targets for a peer in our own AS", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(3, "asbr = true"), p.Peer(2, lab.AllowBlue))
	}, "only a peer in another AS has such a list", "correct the peer's asn"},
	{"a segmented VPN on an ASBR", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(3, "asbr = true"), inNeighborAS(p.Peer(2, lab.AllowBlue)), p.VPN(3, lab.JoinCamera))
	}, "made for segmented tunnels", `set it to "non_segmented"`},
	{"the VPN is not in the neighbour's list", func(p lab.Plant) look {
		asbr, origin := asbr(p, "route_targets = '65000:2'"), sourceSite(p, p.Peer(3), p.VPN(1))
		return ask(p.Start(inNeighborAS(p.Speaker(2)), p.Peer(3), p.VPN(2)), explainCamera+also(asbr, origin))
	}, `(?s)\(the source's site\).*\(ASBR\).*in AS 65002 - target_not_allowed.*It stops at http://\S+, which does not pass its route on`,
		`Fix: .*add its target to that peer's route_targets at the ASBR.\n\z`},
	{"the source's PE keeps its I-PMSI route in its AS", func(p lab.Plant) look {
		asbr := asbr(p, lab.AllowBlue)
		p.Start(p.Speaker(1), p.Peer(3), p.VPN(1, "announce_membership = true"))
		p.Start(inNeighborAS(p.Speaker(2)), p.Peer(3), p.VPN(2))
		return ask(asbr, "show routes")
	}, `\(not passed on: no_export\)`, `Fix: .*vpn.joins.inter_as = "non_segmented"`},
	{"a join for a PE that the ASBR has no route to", func(p lab.Plant) look {
		asbr := p.Start(p.Speaker(1, "asbr = true"), p.Peer(9, "passive = true"), inNeighborAS(p.Peer(2, lab.AllowBlue)))
		lab.DialBGP(p.T, lab.Loopback, p.Addr(109), p.FirstBGP(), 0).Send(lab.JoinTo(7, 1, 0))
		lab.Eventually(p.T, "the metric shows it", func() bool { return asbr.Metric("sagw_asbr_joins_waiting") == 1 })
		return ask(asbr, explainCamera)
	}, `source_tree_join RD 65000:1 from \S+ is not passed on - no_route_to_root`, "Fix: .*at both PEs"},
}
