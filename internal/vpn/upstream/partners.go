package upstream

import (
	"net/netip"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/mvpnsa"
)

// A VRF is one VPN of one PE.
type VRF struct {
	PE netip.Addr
	RD mvpnsa.RD
}

// SetPartners replaces the VRFs that are known to share a link with us, and returns the former ones.
func (t *Table) SetPartners(partners []VRF) (former []VRF) {
	former = t.partners
	t.partners = partners
	return former
}

// bypassPartner returns the site's own way to a source in place of a hop to a partner, however short its prefix. The
// partner may take the flow from the LAN that we would put it on, and the packets would loop through the core.
// Without such a way the hop stays, since the source may be on a link that only the partner has.
func (t *Table) bypassPartner(hop Hop, sg mcast.SG, ways []way) Hop {
	isPartner := slices.Contains(t.partners, VRF{hop.PE, hop.RD})
	if !isPartner || len(ways) == 0 {
		return hop
	}
	local := t.localHop(sg, ways)
	if local.Reason != drop.None {
		return hop
	}
	return local
}

// Partners returns what SetPartners was given.
func (t *Table) Partners() []VRF { return t.partners }
