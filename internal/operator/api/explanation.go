package api

import (
	"net/netip"
	"time"
)

// JoinNotImportedFix is what to do about one of an Explanation's JoinsNotImported.
const JoinNotImportedFix = "If the join is meant for this gateway, the route to the source must carry this gateway's " +
	"VRF Route Import community: set vpn.upstream.announce = true here, or make bgp.next_hop and vpn.route_import_id match it"

// An Explanation is all that one VPN knows of an (S,G) or, without a source, of a group as a whole.
type Explanation struct {
	VPN              string     `json:"vpn,omitempty"` // absent if no VPN knows of it
	Source           netip.Addr `json:"source"`        // empty for a group as a whole
	Group            netip.Addr `json:"group"`
	Active           bool       `json:"active"`
	Summary          string     `json:"summary"`
	Origins          []Origin   `json:"origins"` // the chosen one first
	TieBreak         string     `json:"tie_break,omitempty"`
	Deliveries       []Delivery `json:"deliveries"`
	Joins            []Join     `json:"joins"`
	Memberships      []Group    `json:"memberships,omitempty"` // of the group
	History          []Record   `json:"history"`
	NotImported      []Route    `json:"not_imported"`
	EchoUntil        time.Time  `json:"echo_until,omitzero"`
	PeersDown        []Peer     `json:"peers_down"`
	Reason           Reason     `json:"reason,omitzero"`     // why the source is missing, if that is known
	Sender           *Sender    `json:"sender,omitempty"`    // if the source is a host whose DR the gateway is
	Reflected        []Delivery `json:"reflected,omitempty"` // where a route reflector passes its route on
	Border           []Route    `json:"asbr,omitempty"`      // the routes that an ASBR has to pass on
	JoinsNotImported []Route    `json:"joins_not_imported,omitempty"`
	Hints            []string   `json:"hints,omitempty"`

	// Of the VPN.
	Problems      []string   `json:"problems,omitempty"`
	Warnings      []string   `json:"warnings,omitempty"`
	RP            netip.Addr `json:"rp,omitzero"`          // for the group
	RPMapping     *RPMapping `json:"rp_mapping,omitempty"` // that decides for the group
	RPHint        string     `json:"rp_hint,omitempty"`    // why none has been learned
	SSM           bool       `json:"ssm,omitempty"`
	NextHop       netip.Addr `json:"next_hop,omitzero"`
	ImportTargets []string   `json:"import_targets,omitempty"`
	ExportTargets []string   `json:"export_targets,omitempty"`
	JoinTarget    string     `json:"join_target,omitempty"`
}

// An Origin is one way in which a source was learned.
type Origin struct {
	Origin     string     `json:"origin"`
	Peer       netip.Addr `json:"peer,omitzero"`
	RP         netip.Addr `json:"rp,omitzero"`
	AcceptedAs string     `json:"accepted_as,omitempty"`
	Expires    time.Time  `json:"expires,omitzero"`
	RD         string     `json:"rd,omitempty"`
	Originator netip.Addr `json:"originator,omitzero"`
	Reason     Reason     `json:"reason,omitzero"`  // why it is not converted
	Marked     bool       `json:"marked,omitempty"` // it may be an echo, and its route says so
}

// A Delivery says that a source is sent to a peer, or why it is not. Without a peer it concerns all of the protocol's.
type Delivery struct {
	Protocol string     `json:"protocol"`
	Peer     netip.Addr `json:"peer,omitzero"`
	PeerASN  uint32     `json:"peer_asn,omitempty"` // where an ASBR passes a route on
	Sent     bool       `json:"sent"`
	RP       netip.Addr `json:"rp,omitzero"`
	Reason   Reason     `json:"reason,omitzero"`
	Targets  []string   `json:"targets,omitempty"` // of a route that is sent
	Detail   string     `json:"detail,omitempty"`  // of the Reason
	Warning  string     `json:"warning,omitempty"`
}
