package upstream

import (
	"slices"

	"sagw/internal/drop"
	"sagw/internal/mcast"
)

// SetPartners replaces the members that are known to share a link with us, and returns the former ones.
func (t *Table) SetPartners(partners []Member) (former []Member) {
	former = t.partners
	t.partners = partners
	return former
}

// bypassPartner returns the site's own way to a source in place of a hop to a partner, however short its prefix. The
// partner may take the flow from the LAN that we would put it on, and the packets would loop through the core.
// Without such a way the hop stays, since the source may be on a link that only the partner has.
func (t *Table) bypassPartner(hop Hop, sg mcast.SG, ways []way, findNeighbor NeighborFinder) Hop {
	isPartner := slices.ContainsFunc(t.partners, func(m Member) bool { return m.PE == hop.PE && m.RD == hop.RD })
	if !isPartner || len(ways) == 0 {
		return hop
	}
	local := t.localHop(sg, ways, findNeighbor)
	if local.Reason != drop.None {
		return hop
	}
	return local
}
