package api

import "net/netip"

// A Story follows one source across several gateways.
type Story struct {
	Source    netip.Addr `json:"source,omitzero"`
	Group     netip.Addr `json:"group"`
	Steps     []Step     `json:"steps"`                // from the source's site to the gateway that tells it
	StoppedAt string     `json:"stopped_at,omitempty"` // the Gateway of a step, if one is to blame
	// PacketsLastAt is the Gateway of the step, nearest to the receivers, that has seen the flow's packets.
	PacketsLastAt string `json:"packets_last_at,omitempty"`
	Arrives       bool   `json:"arrives"`
	Conclusion    string `json:"conclusion"`
	Fix           string `json:"fix,omitempty"`
}

// The roles of a Step.
const (
	SourceSite = "source_site"
	Reflector  = "reflector"
	ASBR       = "asbr"
	OtherSite  = "other_site"
	ThisSite   = "this_site"
)

// A Step is what one gateway of a Story knows.
type Step struct {
	Gateway     string      `json:"gateway"` // its URL, or "this gateway"
	RouterID    netip.Addr  `json:"router_id,omitzero"`
	ASN         uint32      `json:"asn,omitempty"`
	Role        string      `json:"role"`
	Explanation Explanation `json:"explanation,omitzero"`
	Error       string      `json:"error,omitempty"` // why it could not be asked
}
