package api

import (
	"net/netip"
	"time"
)

// An RPSet is one VPN's mapping of groups to RPs.
type RPSet struct {
	VPN       string      `json:"vpn"`
	Discovery []string    `json:"discovery"` // what it listens to: bsr and auto_rp
	BSRs      []BSR       `json:"bsrs"`
	Mappings  []RPMapping `json:"mappings"`
	Hint      string      `json:"hint,omitempty"`

	// If the filter is one group.
	Group  netip.Addr `json:"group,omitzero"`
	RP     netip.Addr `json:"rp,omitzero"`
	Chosen *RPMapping `json:"chosen,omitempty"` // the mapping that decides
}

// An RPMapping is one RP for one range of groups.
type RPMapping struct {
	Groups  netip.Prefix `json:"groups"`
	RP      netip.Addr   `json:"rp"`
	Mode    string       `json:"mode"`          // sparse; or bidir or dense, which leave the groups without an RP
	Origin  string       `json:"origin"`        // static, bsr or auto_rp
	From    netip.Addr   `json:"from,omitzero"` // the BSR or the mapping agent
	Expires time.Time    `json:"expires,omitzero"`

	// Of a BSR's mapping.
	Priority       *uint8       `json:"priority,omitempty"` // the lowest wins
	HashMaskLength *int         `json:"hash_mask_length,omitempty"`
	Zone           netip.Prefix `json:"zone,omitzero"`
}

// A BSR is the elected bootstrap router of a scope zone.
type BSR struct {
	Address  netip.Addr   `json:"address"`
	Priority uint8        `json:"priority"`      // the highest wins
	Zone     netip.Prefix `json:"zone,omitzero"` // absent for the global one
	Expires  time.Time    `json:"expires"`
}
