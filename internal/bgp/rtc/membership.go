// Package rtc is RT Constraint (RFC 4684): which route targets each peer wants, and which we ask of it, for ourselves and
// for the peers that we pass routes to. It has no lock or clock, and holds no other routes.
package rtc

import (
	"encoding/binary"
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/rpec"
)

// A membership is an RT Constraint NLRI (RFC 4684 section 4): a length in bits, an origin AS and a route target.
type membership [1 + wire.MembershipBits/8]byte

// defaultMembership has a length of zero.
var defaultMembership membership

func membershipOf(asn uint32, target rpec.Community) membership {
	return membership(target.Append(binary.BigEndian.AppendUint32([]byte{wire.MembershipBits}, asn)))
}

func (m *membership) bytes() []byte { return m[:1+(m[0]+7)/8] }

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

type memberships map[membership]struct{}

func (s memberships) remove(m membership) (wasThere bool) {
	_, wasThere = s[m]
	delete(s, m)
	return wasThere
}

// askFor adds the membership of a target. None can name an IPv6 one, so that takes the default.
func (s memberships) askFor(localAS uint32, target rpec.Community) {
	if target.Wide() {
		s[defaultMembership] = struct{}{}
	} else {
		s[membershipOf(localAS, target)] = struct{}{}
	}
}

// take removes and returns at most n memberships.
func (s memberships) take(n int) (taken []membership) {
	for m := range s {
		if len(taken) == n {
			break
		}
		taken = append(taken, m)
		delete(s, m)
	}
	return taken
}
