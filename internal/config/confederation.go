package config

import "slices"

func readConfederation(s *section, b *BGP) {
	id := optional(s, "confederation_id", 0, asNumber)
	members := list(s, "confederation_members", asNumber)
	switch {
	case !s.has("confederation_id") && len(members) > 0:
		s.fail("confederation_members", "needs confederation_id, the AS number by which the outside knows the confederation")
	case id != 0:
		members = append(slices.Clone(members), b.ASN)
		slices.Sort(members)
		b.ConfederationID, b.ConfederationMembers = id, slices.Compact(members)
	}
}

func (b *BGP) isMember(asn uint32) bool { return slices.Contains(b.ConfederationMembers, asn) }

func (b *BGP) isOtherMember(asn uint32) bool { return asn != b.ASN && b.isMember(asn) }

// isPrivateAS applies RFC 6996.
func isPrivateAS(asn uint32) bool { return asn >= 64512 && asn <= 65534 || asn >= 4_200_000_000 }

func warnOfConfederation(speaker *section, peers []*section, b *BGP) {
	if b.ConfederationID == 0 {
		return
	}
	if len(b.ConfederationMembers) == 1 {
		speaker.warn("confederation_id", "no other member AS is listed, so joins to their sources will wait; "+
			"list every member AS in confederation_members, not only the neighbouring ones")
	}
	for i, p := range b.Peers {
		switch {
		case b.isMember(p.ASN):
		case p.ASN == b.ConfederationID:
			peers[i].warn("asn", "%d is the confederation's identifier, which only the outside uses; write the peer's member AS", p.ASN)
		case isPrivateAS(p.ASN) && isPrivateAS(b.ASN):
			peers[i].warn("asn", "private AS %d is treated as outside the confederation; if it is a member AS, add it to bgp.confederation_members", p.ASN)
		}
	}
}
