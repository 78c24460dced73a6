package api

import (
	"net/netip"
	"time"
)

// An Explanation is all that one VPN knows of an (S,G).
type Explanation struct {
	VPN         string     `json:"vpn,omitempty"` // absent if no VPN knows of it
	Source      netip.Addr `json:"source"`
	Group       netip.Addr `json:"group"`
	Active      bool       `json:"active"`
	Summary     string     `json:"summary"`
	Origins     []Origin   `json:"origins"` // the chosen one first
	TieBreak    string     `json:"tie_break,omitempty"`
	Deliveries  []Delivery `json:"deliveries"`
	Joins       []Join     `json:"joins"`
	History     []Record   `json:"history"`
	NotImported []Route    `json:"not_imported"`
	EchoUntil   time.Time  `json:"echo_until,omitzero"`
	PeersDown   []Peer     `json:"peers_down"`
	Problems    []string   `json:"problems,omitempty"` // of the VPN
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
	Sent     bool       `json:"sent"`
	RP       netip.Addr `json:"rp,omitzero"`
	Reason   Reason     `json:"reason,omitzero"`
	Warning  string     `json:"warning,omitempty"`
}
