package api

import (
	"net/netip"
	"time"
)

// OriginIGMP is the origin of a Record that concerns an IGMP or MLD message.
const OriginIGMP = "igmp"

// The filter modes of a Group.
const (
	Include = "include" // only the sources that are named
	Exclude = "exclude" // every source but those that are excluded
)

// A Group is what the hosts on one interface want of one group. Where an interface has no members in a family, one row
// without a group names its querier.
type Group struct {
	VPN       string       `json:"vpn"`
	Interface string       `json:"interface"`
	Group     netip.Addr   `json:"group,omitzero"`
	Mode      string       `json:"mode,omitempty"`
	Sources   []netip.Addr `json:"sources,omitempty"` // that a host has asked for by name
	Excluded  []netip.Addr `json:"excluded,omitempty"`
	Version   string       `json:"version,omitempty"` // of the oldest host, such as IGMPv2 or MLDv2
	Reporter  netip.Addr   `json:"reporter,omitzero"` // the last
	Expires   time.Time    `json:"expires,omitzero"`
	Querier   Querier      `json:"querier"`
	Reason    Reason       `json:"reason,omitzero"` // why it makes no join
}

// A Querier is the router that asks the hosts on one interface, in one family.
type Querier struct {
	Address netip.Addr `json:"address"`
	Version string     `json:"version"`
	Self    bool       `json:"self"` // it is this gateway
}

// IGMP is the sizes and counters of a VPN's IGMP and MLD.
type IGMP struct {
	Memberships    int               `json:"memberships"`
	MaxMemberships int               `json:"max_memberships"`
	Links          []IGMPLink        `json:"links"`
	Received       map[string]uint64 `json:"received"` // messages by type
	Sent           map[string]uint64 `json:"sent"`
}

// An IGMPLink is one protocol on one interface.
type IGMPLink struct {
	Interface string  `json:"interface"`
	Protocol  string  `json:"protocol"` // igmp or mld
	Groups    int     `json:"groups"`
	Querier   Querier `json:"querier"`
}
