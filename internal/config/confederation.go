package config

import (
	"cmp"
	"slices"
)

func readConfederation(s *section, b *BGP) {
	id := optional(s, "confederation_id", 0, asNumber)
	members := list(s, "confederation_members", asNumber)
	switch {
	case !s.has("confederation_id") && len(members) > 0:
		s.fail("confederation_members", "needs confederation_id, the AS number by which the outside knows the confederation")
	case id != 0:
		members = append(slices.Clone(members), b.ASN)
		slices.Sort(members)
		b.Confederation.ID, b.Confederation.Members = id, slices.Compact(members)
	}
}

// publicAS is the number by which other ASes know the gateway, and so its Source AS.
func (b *BGP) publicAS() uint32 { return cmp.Or(b.Confederation.ID, b.ASN) }

func (b *BGP) isOtherMember(asn uint32) bool { return asn != b.ASN && b.Confederation.HasMember(asn) }

// isPrivateAS applies RFC 6996.
func isPrivateAS(asn uint32) bool { return asn >= 64512 && asn <= 65534 || asn >= 4_200_000_000 }

func warnOfConfederation(speaker *section, peers []*section, b *BGP) {
	c := b.Confederation
	if c.ID == 0 {
		return
	}
	if len(c.Members) == 1 {
		speaker.warn("confederation_id", "no other member AS is listed, so joins to their sources will wait; "+
			"list every member AS in confederation_members, not only the neighbouring ones")
	}
	for i, p := range b.Peers {
		switch {
		case c.HasMember(p.ASN):
		case p.ASN == c.ID:
			peers[i].warn("asn", "%d is the confederation's identifier, which only the outside uses; write the peer's member AS", p.ASN)
		case isPrivateAS(p.ASN) && isPrivateAS(b.ASN):
			peers[i].warn("asn", "private AS %d is treated as outside the confederation; if it is a member AS, add it to bgp.confederation_members", p.ASN)
		}
	}
}
