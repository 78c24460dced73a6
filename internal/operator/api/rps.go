package api

import (
	"fmt"
	"net/netip"
	"time"

	"sagw/internal/operator/text"
)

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

// Text says which RP the mapping gives a group, and where the mapping is from.
func (m *RPMapping) Text() string {
	mapping := text.Words("by the", m.Origin, "mapping for", m.Groups.String(), text.Labelled("from", text.Address(m.From)))
	if m.Mode != "sparse" {
		return fmt.Sprintf("no RP, since it is in %s mode %s", m.Mode, mapping)
	}
	return fmt.Sprintf("RP %v, %s", m.RP, mapping)
}
