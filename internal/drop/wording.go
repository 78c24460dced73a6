package drop

// A wording is how a reason is put to the operator.
type wording struct {
	name string
	text string // the cause
	key  string
	fix  string
}

var reasons = [Count]wording{
	// Sources as they come in.
	BadSource: {
		name: "bad_source",
		text: "the source is not a unicast host address",
		fix:  "Give the source first and the group second; if a peer sent it, mend that peer",
	},
	BadGroup: {
		name: "bad_group",
		text: "the group is not multicast, is link-local, or is of another family than the source",
		fix:  "Use a routed multicast group of the same family as the source",
	},
	BadRP: {
		name: "bad_rp",
		text: "the RP is not a unicast address",
		fix:  "Set a unicast originator id on the router that originates the SA",
	},
	OwnRP: {
		name: "own_rp", key: "vpn.msdp.originator_id",
		text: "the RP is this gateway's originator id or peering address, so this is its own SA come back",
		fix:  "If another router really has that address, give this gateway a vpn.msdp.originator_id of its own",
	},
	SSMGroup: {
		name: "ssm_group", key: "vpn.ssm_groups",
		text: "the group is source-specific, so its sources are never announced",
		fix:  "Have receivers join the source by name, or use a group outside the SSM ranges",
	},
	RPFFailure: {
		name: "rpf_failure", key: "vpn.msdp.peer.rpf_for",
		text: "the peer is not the RPF peer for this RP",
		fix:  "To believe this peer, add the RP's address to its rpf_for, or put it in a mesh_group",
	},
	Echo: {
		name: "echo", key: "vpn.msdp.peer.rpf_for",
		text: "the SA names another gateway, or repeats a route from another site, so it is probably reflected",
		fix:  "If the source is really at this site, list the site's RP under [[vpn.rp]] or in the peer's rpf_for",
	},
	EchoWait: {
		name: "echo_wait", key: "vpn.msdp.peer.rpf_for",
		text: "the SA may have been reflected from the site's redundant gateway, so it waits until BGP has sent all its routes, and for up to 4 s",
		fix:  "Check that BGP is up. To spare the wait, name the site's RP in the peer's rpf_for",
	},
	EchoMemoryFull: {
		name: "echo_memory_full", key: "vpn.max_sources",
		text: "too many routes were withdrawn at once to remember this one, so a reflected SA for it would go unnoticed",
		fix:  "Raise vpn.max_sources",
	},
	FilterIn: {
		name: "filter_in", key: "vpn.msdp.peer.filter_in",
		text: "the peer's inbound filter denies it",
		fix:  "Permit it in filter_in, both of the peer and of [vpn.msdp]",
	},
	PeerLimit: {
		name: "peer_limit", key: "vpn.msdp.peer.max_sources",
		text: "the peer has sent as many sources as it may",
		fix:  "Raise the peer's max_sources, or filter what it sends",
	},
	PrefixLimit: {
		name: "prefix_limit", key: "vpn.limit",
		text: "the site has as many sources within a source or group prefix as it may",
		fix:  "Raise max_sources in that [[vpn.limit]]",
	},
	VPNLimit: {
		name: "vpn_limit", key: "vpn.max_sources",
		text: "the VPN holds as many sources as it may",
		fix:  "Raise vpn.max_sources",
	},
	OriginLimit: {
		name: "origin_limit",
		text: "one source, prefix or VPN has too many RPs, paths or members",
		fix:  "Look for a peer that repeats it under many RPs or RDs; the bound is fixed",
	},

	// Sources as they go out.
	FilterOut: {
		name: "filter_out", key: "vpn.msdp.peer.filter_out",
		text: "the peer's outbound filter denies it",
		fix:  "Permit it in filter_out, both of the peer and of [vpn.msdp]",
	},
	FilterToBGP: {
		name: "filter_to_bgp", key: "vpn.convert.filter_to_bgp",
		text: "the filter towards BGP denies it",
		fix:  "Permit it in vpn.convert.filter_to_bgp",
	},
	FilterToMSDP: {
		name: "filter_to_msdp", key: "vpn.convert.filter_to_msdp",
		text: "the filter towards MSDP denies it",
		fix:  "Permit it in vpn.convert.filter_to_msdp",
	},
	Boundary: {
		name: "boundary", key: "vpn.boundary",
		text: "the VPN's boundary keeps this source and group from crossing the core",
		fix:  "If it should cross, permit it in vpn.boundary at both sites",
	},
	RouteLimit: {
		name: "route_limit", key: "vpn.convert.max_routes",
		text: "the VPN originates as many routes as it may",
		fix:  "Raise vpn.convert.max_routes",
	},
	RouteRate: {
		name: "route_rate", key: "vpn.convert.route_rate",
		text: "the route waits its turn under the VPN's rate",
		fix:  "Wait, or raise vpn.convert.route_rate",
	},
	NoRP: {
		name: "no_rp", key: "vpn.rp",
		text: "the route has no RP-address community and the VPN has no RP for the group",
		fix:  "Add a [[vpn.rp]] that covers the group, or learn the RP with vpn.pim.rp_discovery",
	},
	ConversionOff: {
		name: "conversion_off", key: "vpn.convert",
		text: "conversion in this direction is turned off",
		fix:  "Set msdp_to_bgp or bgp_to_msdp to true in [vpn.convert]",
	},
	ObserveOnly: {
		name: "observe_only", key: "vpn.observe_only",
		text: "the VPN only observes",
		fix:  "Remove observe_only when the VPN is to go live",
	},
	LearnedFromPeer: {
		name: "learned_from_peer",
		text: "it was learned from this peer",
	},
	LearnedFromBGP: {
		name: "learned_from_bgp",
		text: "a source learned from BGP never goes back into BGP",
	},
	SameMeshGroup: {
		name: "same_mesh_group", key: "vpn.msdp.peer.mesh_group",
		text: "it was learned from this peer's mesh group",
		fix:  "If the two peers have no session with each other, take one out of the mesh_group",
	},
	SameSite: {
		name: "same_site", key: "vpn.site_of_origin",
		text: "the route comes from this site's other gateway",
		fix:  "If that gateway is at another site, give each site a site_of_origin of its own",
	},
	IPv6Source: {
		name: "ipv6_source",
		text: "MSDP carries IPv4 only",
	},

	// Sessions and BGP routes.
	PeerDown: {
		name: "peer_down",
		text: "the session is down",
		fix:  "Run sagw show peers, which says why",
	},
	NoBGPPeer: {
		name: "no_bgp_peer", key: "bgp.peer",
		text: "the gateway has no BGP peer to send it to",
		fix:  "Add a [[bgp.peer]] for the route reflector or the other gateways",
	},
	UnknownPeer: {
		name: "unknown_peer",
		text: "a connection came from an address that is not a peer that connects to us",
		fix:  "Add that address as a peer, or have the router connect from the address that is configured here",
	},
	MalformedUpdate: {
		name: "malformed_update",
		text: "an UPDATE was malformed, so its routes were taken as withdrawn",
		fix:  "The log holds the whole message; show it to the vendor of the peer",
	},
	MalformedAttribute: {
		name: "malformed_attribute",
		text: "an attribute without bearing on selection was malformed and left out",
		fix:  "The log holds the whole message; show it to the vendor of the peer",
	},
	UnsupportedRoute: {
		name: "unsupported_route",
		text: "the MCAST-VPN route is of a kind outside RFC 6514",
	},
	MalformedRoute: {
		name: "malformed_route",
		text: "the MCAST-VPN route's fields do not fit its type, so it was left out",
		fix:  "The log holds the whole message; show it to the vendor of the peer",
	},
	FamilyNotAgreed: {
		name: "family_not_agreed", key: "bgp.peer.families",
		text: "the session did not agree on this address family",
		fix:  "Activate the family for this session at both ends",
	},
	NextHopNotAgreed: {
		name: "next_hop_not_agreed", key: "bgp.next_hop",
		text: "the peer lacks Extended Next Hop, so it takes no IPv4 prefix with an IPv6 next hop",
		fix:  "Turn on Extended Next Hop (RFC 8950) at the peer, or use an IPv4 bgp.next_hop",
	},
	RouteLoop: {
		name: "route_loop",
		text: "the route carries our own AS, router id or cluster id",
		fix:  "If it is not our own route come back, give each speaker a router id of its own",
	},
	RouteTooLong: {
		name: "route_too_long",
		text: "the route's attributes do not fit in a BGP message",
		fix:  "Put fewer communities on it where it originates",
	},
	LabelStack: {
		name: "label_stack",
		text: "the prefix has more than one label, so it is used here but not reflected",
	},
	NotImported: {
		name: "not_imported", key: "vpn.import_targets",
		text: "none of the route's targets is imported",
		fix:  "Add one of the route's targets to vpn.import_targets, or correct vpn.export_targets where it originates",
	},
	NotRequested: {
		name: "not_requested", key: "vpn.export_targets",
		text: "the peer's RT Constraint asks for none of the route's targets",
		fix:  "Export a target that the other sites import, or have them import one of ours",
	},

	// Between ASes.
	TargetNotAllowed: {
		name: "target_not_allowed", key: "bgp.peer.route_targets",
		text: "none of the VPN's targets is in the list of the peer in the other AS",
		fix:  "If the VPN is to cross there, add its target to that peer's route_targets at the ASBR",
	},
	NoExport: {
		name: "no_export", key: "vpn.joins.inter_as",
		text: "the route carries NO_EXPORT or NO_ADVERTISE",
		fix:  `If it is to cross, have its PE leave that community out; at a gateway, set vpn.joins.inter_as = "non_segmented"`,
	},
	ASInPath: {
		name: "as_in_path",
		text: "the route has already been through the peer's AS",
	},
	TunnelFamily: {
		name: "tunnel_family", key: "bgp.next_hop",
		text: "the route's tunnel is of another address family than the ASBR's next hop",
		fix:  "Give the ASBR a bgp.next_hop of the family that the PEs' tunnels use",
	},
	SegmentedTunnel: {
		name: "segmented_tunnel",
		text: "it is an Inter-AS I-PMSI route, which belongs to a segmented tunnel",
		fix:  "Have the neighbouring AS use non-segmented tunnels for this VPN",
	},
	NoRouteToRoot: {
		name: "no_route_to_root", key: "vpn.joins.inter_as",
		text: "no I-PMSI or S-PMSI route leads across the ASBR to the PE that the join or Leaf route is for",
		fix:  `Set vpn.joins.inter_as = "non_segmented" at both PEs, and look for the upstream PE's route in sagw show routes at each ASBR`,
	},
	RouteConflict: {
		name: "route_conflict", key: "vpn.rd",
		text: "the same route also came with the targets of another VPN, and that one is passed on",
		fix:  "Find both senders in sagw show routes, and have the one that uses the other VPN's RD stop that",
	},

	// PIM.
	PIMNotSent: {
		name: "pim_not_sent",
		text: "a PIM message could not be sent",
		fix:  "Check the interface, and the VPN's route to that address",
	},
	MalformedPIM: {
		name: "malformed_pim",
		text: "a PIM message was malformed or wrongly addressed",
		fix:  "Capture what that router sends",
	},
	NotOurRP: {
		name: "not_our_rp", key: "vpn.rp",
		text: "the Register was not sent to the VPN's RP for the group",
		fix:  "Make [[vpn.rp]] and the DR's RP setting agree for this group; if the DR learns its RP, see vpn.pim.rp_discovery and sagw show rps",
	},
	RegisterDenied: {
		name: "register_denied", key: "vpn.pim.accept_registers_from",
		text: "the accept list denies this DR or source",
		fix:  "Permit the DR in vpn.pim.accept_registers_from, and the source in vpn.pim.register_filter",
	},
	RegisterRate: {
		name: "register_rate", key: "vpn.pim.register_rate",
		text: "Registers come faster than the VPN takes them",
		fix:  "Raise vpn.pim.register_rate",
	},
	UnknownNeighbor: {
		name: "unknown_neighbor", key: "vpn.pim.interfaces",
		text: "the sender of the PIM message has sent no Hello",
		fix:  "Wait for that router's next Hello; if this lasts, see that its Hellos are not filtered",
	},
	WrongRP: {
		name: "wrong_rp", key: "vpn.rp",
		text: "the (*,G) Join names another RP than the VPN's",
		fix:  "Make [[vpn.rp]] and that router's RP setting agree for this group; if it learns its RP, see vpn.pim.rp_discovery and sagw show rps",
	},
	PIMLimit: {
		name: "pim_limit", key: "vpn.joins.max_joins",
		text: "the VPN holds as many PIM neighbours or states as it may",
		fix:  "Raise vpn.joins.max_joins; the bound of 256 neighbours on a link is fixed",
	},

	// IGMP and MLD.
	MalformedIGMP: {
		name: "malformed_igmp",
		text: "an IGMP or MLD message was malformed, or was not sent on this link",
		fix:  "Capture the sender's packets; they need a TTL of 1, and in MLD a link-local source and a Router Alert",
	},
	IGMPNotSent: {
		name: "igmp_not_sent",
		text: "an IGMP or MLD query could not be sent",
		fix:  "See that the interface is up, and that its queue is not full",
	},
	MembershipLimit: {
		name: "membership_limit", key: "vpn.pim.max_memberships",
		text: "the VPN holds as many memberships as it may, or the group lists as many sources",
		fix:  "Raise vpn.pim.max_memberships; the bound of 1,024 sources for a group on one interface is fixed",
	},
	SSMNeedsSource: {
		name: "ssm_needs_source", key: "vpn.ssm_groups",
		text: "a host asks for every source of a source-specific group",
		fix:  "Have the host name the source, which needs IGMPv3 or MLDv2 on it and on the querier, or use a group outside the SSM ranges",
	},
	QuerierVersion: {
		name: "querier_version", key: "vpn.pim.igmp_version",
		text: "another router on the LAN queries in another version of IGMP or MLD",
		fix:  "Give all routers on the LAN one version; here the keys are vpn.pim.igmp_version and vpn.pim.mld_version",
	},
	NotDR: {
		name: "not_dr", key: "vpn.pim.dr_priority",
		text: "another router is the DR of the LAN, so its hosts are that router's to serve",
		fix:  "If this gateway should serve them, raise vpn.pim.dr_priority, and see that sagw show vpns has no problem",
	},
	SourceNotWanted: {
		name: "source_not_wanted",
		text: "the hosts exclude this source, or name only others",
		fix:  "Correct the source list of the receiving application",
	},

	// RP discovery.
	BadRPMapping: {
		name: "bad_rp_mapping",
		text: "a Bootstrap or Auto-RP message was malformed, or named an unusable RP or range",
		fix:  "Capture what that router sends, and correct the candidate RP that it names",
	},
	RPMappingDenied: {
		name: "rp_mapping_denied", key: "vpn.pim.accept_rps_from",
		text: "the accept list denies this BSR or mapping agent",
		fix:  "Add its address to vpn.pim.accept_rps_from, if it is to be believed",
	},
	RPMappingLimit: {
		name: "rp_mapping_limit",
		text: "the site sends more RP mappings, scope zones or messages about them than the VPN takes",
		fix:  "Announce fewer and wider ranges, and shut out strangers with vpn.pim.accept_rps_from; the bounds are fixed",
	},
	BSRRPFFailure: {
		name: "bsr_rpf_failure", key: "vpn.upstream.local",
		text: "the Bootstrap message did not come from the next hop towards its BSR",
		fix:  "Add a route to the BSR through that neighbour, in the kernel or in [[vpn.upstream.local]]",
	},
	AmbiguousRP: {
		name: "ambiguous_rp", key: "vpn.pim.interfaces",
		text: "the Register could be for any of several VPNs that learn RPs in one VRF or namespace",
		fix:  "List the interface that it comes in by in vpn.pim.interfaces, or give each VPN its own vrf or netns",
	},

	// Hosts that send, and first packets.
	SenderLimit: {
		name: "sender_limit", key: "vpn.pim.max_senders",
		text: "the VPN holds as many senders of its own LANs as it may",
		fix:  "Raise vpn.pim.max_senders",
	},
	SenderTTL: {
		name: "sender_ttl",
		text: "the host sends with a TTL of 1, which no router forwards",
		fix:  "If its packets are meant to leave the LAN, raise the multicast TTL in the sending application",
	},
	SenderWithoutRP: {
		name: "sender_without_rp", key: "vpn.rp",
		text: "a host on the gateway's LAN sends to a group that has no RP, so no other router hears of it",
		fix:  "Add a [[vpn.rp]] that covers the group; an address of this gateway will do. Or learn the RP with vpn.pim.rp_discovery",
	},
	EncapsulationRate: {
		name: "encapsulation_rate", key: "vpn.pim.encapsulation_rate",
		text: "hosts send faster than the gateway puts packets into Registers, and the RP has not stopped it",
		fix:  "See that the RP can join the source and answer the gateway, or raise vpn.pim.encapsulation_rate",
	},
	BadData: {
		name: "bad_data",
		text: "the packet in an SA or for a Register is malformed, belongs to another flow, or has run out of TTL",
		fix:  "Raise the sender's TTL, or capture what that peer sends",
	},
	DataRate: {
		name: "data_rate", key: "vpn.msdp.data_rate",
		text: "packets in SAs come faster than the VPN passes them on; the SAs themselves are taken",
		fix:  "Raise vpn.msdp.data_rate",
	},
	DataNotSent: {
		name: "data_not_sent",
		text: "the packet in an SA could not be passed on; the SA itself was",
		fix:  "Run sagw show rejected, which says why",
	},

	// Joins.
	JoinLimit: {
		name: "join_limit", key: "vpn.joins.max_joins",
		text: "the VPN holds as many joins as it may",
		fix:  "Raise vpn.joins.max_joins",
	},
	JoinRate: {
		name: "join_rate", key: "vpn.joins.rate",
		text: "the join waits its turn under the VPN's rate",
		fix:  "Wait, or raise vpn.joins.rate",
	},
	SharedTreeJoin: {
		name: "shared_tree_join",
		text: "a PE in rpt-spt mode sent a Shared Tree Join, and sagw works in spt-only mode",
		fix:  "Put the VPN's PEs into spt-only mode",
	},
	NoUpstream: {
		name: "no_upstream", key: "vpn.upstream",
		text: "no route leads to the source",
		fix:  "Have the source's PE announce its prefix with a target that this VPN imports; for a source at this site, add [[vpn.upstream.local]]",
	},
	NoRouteImport: {
		name: "no_route_import", key: "vpn.upstream.announce",
		text: "the route to the source has no VRF Route Import community",
		fix:  "Turn MVPN on in the VRF at the source's PE, or set vpn.upstream.announce = true on the gateway there",
	},
	NoIPMSIRoute: {
		name: "no_ipmsi_route", key: "vpn.joins.inter_as",
		text: "the source is in another AS, and no I-PMSI route leads there",
		fix: "Have the border routers pass on I-PMSI routes, and set vpn.joins.inter_as to the kind of tunnel that they use; " +
			"if that AS is a member of our confederation, list it in bgp.confederation_members",
	},
	NoPIMNeighbor: {
		name: "no_pim_neighbor", key: "vpn.pim.interfaces",
		text: "the next hop towards the source is not a PIM neighbour",
		fix:  "Turn PIM sparse mode on at that router's interface, and list ours in vpn.pim.interfaces",
	},
	SourceNotLocal: {
		name: "source_not_local", key: "vpn.upstream.local",
		text: "another site joins a source that is not behind this gateway",
		fix:  "Add the source's prefix to [[vpn.upstream.local]], or stop announcing it from here",
	},
	SourceUnreachable: {
		name: "source_unreachable", key: "vpn.upstream.local",
		text: "the source is at this site, but no route leads there by a working PIM interface",
		fix:  "Bring the interface up, or add a route to the source over one of vpn.pim.interfaces",
	},
	AwaitingRoutes: {
		name: "awaiting_routes",
		text: "BGP has yet to send all its routes, so the upstream PE is not certain",
		fix:  "Wait; if it lasts, run sagw show peers",
	},
	NotForwarding: {
		name: "not_forwarding", key: "vpn.forwarding",
		text: "the gateway cannot forward at present, or not in the flow's address family",
		fix:  "Run sagw show vpns, which says what is missing",
	},
	ReceiverLinkDown: {
		name: "receiver_link_down", key: "vpn.joins.static",
		text: "the interface of the static join is down, missing or without an address",
		fix:  "Bring the interface up, and give it an address",
	},
	UnusableTunnel: {
		name: "unusable_tunnel", key: "vpn.forwarding",
		text: "the other PE announces no tunnel that sagw can use, which is one of the kind in vpn.forwarding.tunnel",
		fix:  "Give the gateway there a [vpn.forwarding] with the same tunnel; beside a PE with mLDP, RSVP-TE or BIER, leave forwarding to a router",
	},
	NoLeaf: {
		name: "no_leaf", key: "vpn.forwarding.selective",
		text: "another site joins the flow, but no PE has answered its S-PMSI route with a usable Leaf route",
		fix:  "If this lasts, see that the joining PE forwards over the same kind of tunnel, and that reflectors pass both routes on",
	},
	KernelRefused: {
		name: "kernel_refused", key: "vpn.forwarding",
		text: "the kernel has refused the flow's entry, or a part of it, and the gateway keeps trying",
		fix:  "Run sagw show rejected for the kernel's error, and look at the host's memory and kernel log",
	},
	NoPackets: {
		name: "no_packets",
		text: "the flow is joined, but none of its packets has arrived for 10 s or more",
		fix:  "See that the source sends, with a TTL that is high enough, and whether the gateway at its site gets the packets",
	},
	WrongInterface: {
		name: "wrong_interface", key: "vpn.upstream",
		text: "the flow's packets arrive only by another interface than the one that leads to the source, so the kernel drops them",
		fix:  "Make the route to the source, or its [[vpn.upstream.local]], name the interface that its packets come by",
	},
	TunnelDown: {
		name: "tunnel_down", key: "vpn.forwarding",
		text: "the upstream PE's probes do not come through its tunnel, and no other PE can be chosen",
		fix:  "See that the core and both hosts' firewalls let the tunnel's packets or tree through, and that a UDP tunnel has the same vpn.forwarding.port at both PEs",
	},
	RivalForwarder: {
		name: "rival_forwarder",
		text: "another router goes on forwarding the flow onto a LAN although it has lost the Assert, so this gateway stands back",
		fix:  "Look for a gateway on that LAN whose process is dead or frozen, or for a loop in the LAN",
	},
	NoRegisterAddress: {
		name: "no_register_address",
		text: "the gateway has no global IPv6 address in the VPN to send Registers from",
		fix:  "Give it one that the RP can reach, on the LAN or on a loopback interface",
	},
	SelectiveLimit: {
		name: "selective_limit", key: "vpn.joins.max_joins",
		text: "the VPN holds as many S-PMSI or Leaf routes of other PEs as it may",
		fix:  "Raise vpn.joins.max_joins",
	},
}
