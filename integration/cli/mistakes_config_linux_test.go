package cli

import (
	"strings"

	"sagw/integration/lab"
)

const (
	globalTable  = "[[vpn]]\nname = 'internet'\nglobal_table = true\n"
	redVPN       = "[[vpn]]\nname = 'red'\nrd = '65000:9'\n"
	forwardingOn = "pim.interfaces = 'eth1'\nforwarding.vni = 1\n"
	sitePrefix   = "upstream.local = [{ prefix = '10.1.0.0/16' }]\n"
)

// checkOfVPN runs sagw check on gateway 1 with a BGP peer and these VPNs.
func checkOfVPN(p lab.Plant, vpns ...string) look {
	return checkOf(p, p.Speaker(1), p.Peer(2), strings.Join(vpns, ""))
}

var configMistakes = []mistake{
	{"check: a key of another kind of tunnel", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1, forwardingOn, "forwarding.tunnel = 'mpls_udp'", "forwarding.label = 100"))
	}, `forwarding.vni: does not apply to tunnel = "mpls_udp"`, "remove it, or change tunnel"},
	{"check: selective trees without groups", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1, "pim.interfaces = 'eth1'", "forwarding = { tunnel = 'pim_ssm', group = '232.0.0.1', core_interface = 'eth0', selective = true }"))
	}, "selective_groups: is required with selective", "such as 232.0.1.0/26"},
	{"check: two VPNs on one tree", func(p lab.Plant) look {
		const tree = "pim.interfaces = 'eth1'\nforwarding = { tunnel = 'pim_ssm', group = '232.0.0.1', core_interface = 'eth0' }\n"
		return checkOfVPN(p, p.VPN(1, tree), redVPN, "route_targets = '65000:9'\nnetns = 'red'\n", tree)
	}, "232.0.0.1 is also a group of VPN blue", "give each VPN its own"},
	{"check: a DR without IGMP", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1, forwardingOn, "pim.dr_priority = 9"))
	}, "dr_priority: .* would not serve the receivers on eth1", "add that interface to vpn.pim.igmp"},
	{"check: a DR without an RP", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1, forwardingOn, "pim.dr_priority = 9"))
	}, "dr_priority: .* has no RP to register senders with", `add a \[\[vpn.rp\]\]`},
	{"check: a DR without routes", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1, forwardingOn, "pim.dr_priority = 9", "upstream.kernel_routes = false"))
	}, "dr_priority: .* which senders are on its LANs", `list their prefixes`},
	{"check: a DR that does not forward", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1, "pim.interfaces = 'eth1'"))
	}, "may become the DR of hosts, but without .* carries no packets", "add that table"},
	{"check: SAFI 2 in the global table", func(p lab.Plant) look {
		return checkOfVPN(p, globalTable, sitePrefix, "upstream.announce = true")
	}, `:\d+: vpn\[0\].upstream.announce: .*SAFI 2, which ends every join .* SAFI 1`, `set announce_as = "multicast" if .* or else "unicast"`},
	{"check: two VPNs with one target", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1), redVPN, "route_targets = '65000:1'")
	}, `vpn\[1\].route_targets: VPN blue has target:65000:1 too, so each of the two gets the other's sources`, "give each VPN its own target"},
	{"check: two VPNs with the same imports and exports", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1), redVPN, "import_targets = '65000:1'\nexport_targets = '65000:1'")
	}, `vpn\[1\]: VPN blue imports and exports the same targets`, "give each VPN its own target"},
	{"check: no export target", func(p lab.Plant) look {
		return checkOfVPN(p, strings.Replace(p.VPN(1), "route_targets", "import_targets", 1))
	}, "no other site imports this site's sources", "add the target that the other sites import"},
	{"check: no BGP peer", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(1), p.VPN(1))
	}, "there is no BGP peer, so no source reaches another site", `add a \[\[bgp.peer\]\]`},
	{"check: families without MCAST-VPN", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(1), p.Peer(2, "families = 'ipv4_vpn'"), p.VPN(1))
	}, "no BGP peer is offered MCAST-VPN", `add "ipv4_mvpn" here`},
	{"check: families without that of the announced prefixes", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(1), p.Peer(2, "families = ['ipv4_mvpn', 'ipv4_vpn']"), p.VPN(1, forwardingOn, sitePrefix, "upstream.announce = true"))
	}, "10.1.0.0/16 is announced to nobody", `add "ipv4_vpn_multicast" to a peer's families`},
	{"check: families without routes to sources", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(1), p.Peer(2, "families = 'ipv4_mvpn'"), p.VPN(1, forwardingOn))
	}, "no source at another site can be joined", `add "ipv4_vpn" to a peer's families`},
	{"check: announce_as without announce", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1, sitePrefix, "upstream.announce_as = 'unicast'"))
	}, "announce_as: has no effect", "add announce = true"},
	{"check: announce without forwarding", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1, sitePrefix, "upstream.announce = true"))
	}, "other sites will send their joins here, but .* carries no packets", "add that table, or remove this key"},
	{"check: BFD timers without BFD", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(1), p.Peer(2, "bfd_interval = '100ms'"), p.VPN(1))
	}, "BFD is off", "add bfd = true"},
	{"check: a VPN with nobody at the site", func(p lab.Plant) look {
		return checkOfVPN(p, redVPN, "route_targets = '65000:9'")
	}, "has neither an MSDP peer nor PIM", `add a \[\[vpn.msdp.peer\]\] or \[vpn.pim\]`},
	{"check: PIM without an RP or an interface", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1), "[vpn.pim]")
	}, "no RP address to take Registers on", `add a \[\[vpn.rp\]\], or interfaces`},
	{"check: an RP for SSM groups", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1, "rp = [{ address = '10.0.0.1', groups = '232.1.0.0/16' }]"))
	}, "is for SSM and uses no RP", "list the any-source groups"},
	{"check: the peer's address as originator_id", func(p lab.Plant) look {
		return checkOfVPN(p, strings.Replace(p.VPN(1), "[vpn.msdp]", p.Expand("[vpn.msdp]\noriginator_id = '@.1'"), 1))
	}, "is also vpn.msdp.originator_id, so each side .* discards them", "set originator_id to an address that only this gateway has"},
	{"check: a filter that counts on an implicit deny", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1), "filter_in = [{ action = 'permit', source = '10.1.0.0/16' }]")
	}, "denies nothing: what no rule matches is permitted", `end it with \{ action = "deny" \}`},
	{"check: a rule after a catch-all", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1), "filter_in = [{ action = 'deny' }, { action = 'permit', source = '10.1.0.0/16' }]")
	}, `filter_in\[1\]: can never match`, "move it before that rule"},
	{"check: an rpf_for that covers other sites", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1, "site_of_origin = '65000:101'"), "rpf_for = '10.0.0.0/8'")
	}, "10.0.0.0/8 probably covers other sites' RPs", "list only this site's RPs"},
	{"check: a key as a router spells it", func(p lab.Plant) look {
		return checkOfVPN(p, p.VPN(1), "mesh-group = 'site'")
	}, "mesh-group: unknown key", `did you mean mesh_group\?`},
}
