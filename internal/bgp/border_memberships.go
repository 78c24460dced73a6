package bgp

import (
	"encoding/binary"
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// addMemberships adds what an ASBR asks a peer for (RFC 4684): the requests that name it, and the targets of that peer's
// list or, inside the AS, of all lists.
func (b *borderStage) addMemberships(wanted memberships, e *exporter) {
	wanted.askFor(e.LocalAS, b.target)
	for _, neighbor := range b.neighbors {
		if e.source.isForeign() && e.source != neighbor {
			continue
		}
		for target := range neighbor.allowed.targets {
			wanted.askFor(e.LocalAS, target)
		}
	}
}

// bitsOfPE is the length of a membership that leaves out the VRF's number.
const bitsOfPE = wire.MembershipBits - 16

// membershipOfPE covers the C-multicast Import RTs of all the VRFs of an IPv4 PE (RFC 6514 section 7).
func membershipOfPE(asn uint32, pe netip.Addr) membership {
	m := membershipOf(asn, rpec.AddressTarget(pe, 0))
	m[0] = bitsOfPE
	return m
}

func (m *membership) isOfPE() bool {
	asn, pe := binary.BigEndian.Uint32(m[1:]), netip.AddrFrom4([4]byte(m[7:]))
	return *m == membershipOfPE(asn, pe)
}

// askForJoins asks a peer for the joins to a PE while the border passes it an I-PMSI route of that PE, since such a join
// need not name us (RFC 6514 section 11.1.3). A client is asked for everything anyway.
func (r *rib) askForJoins(e *exporter, id slab.ID, sent advert) {
	k := &r.dests.At(id).Key
	if e.constraint == nil || e.source.reflectClient || r.classOf(k).kind != mvpnsa.IntraASIPMSI {
		return
	}
	var member mvpnsa.NLRI
	_ = member.UnmarshalBinary(r.bytes(k)) // the table holds no malformed route
	if !member.Originator.Is4() || member.Originator == r.border.nextHop {
		return
	}

	q, m := &e.constraint.requests, membershipOfPE(e.LocalAS, member.Originator)
	wasAsked, isPassed := q.forPEs[m] != nil, sent.group&rewrittenGroup != 0
	switch {
	case isPassed && !wasAsked:
		q.forPEs[m] = map[slab.ID]struct{}{id: {}}
	case isPassed:
		q.forPEs[m][id] = struct{}{}
	default:
		delete(q.forPEs[m], id)
	}
	if len(q.forPEs[m]) == 0 {
		delete(q.forPEs, m)
	}
	if isAsked := q.forPEs[m] != nil; isAsked != wasAsked {
		q.review(m, true)
		e.signal()
	}
}
