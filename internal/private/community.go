// Package private lists the extended communities that only gateways read. They are of a transitive type for experimental
// use (RFC 7153 section 5.1.1).
package private

import (
	"net/netip"

	"sagw/rpec"
)

const experimentalType = 0x8f

// A Subtype says what a community means.
type Subtype byte

// The subtypes. The numbers 0x02 to 0x04 had other meanings, and must not be used again.
const (
	Mark          Subtype = 0x01 // on a Source Active route that may be an echo
	LinkID        Subtype = 0x05 // on an I-PMSI route: a working link, by the ID in its Hellos
	Peer          Subtype = 0x06 // on an address route: a router that the gateway speaks to
	RecentRP      Subtype = 0x07 // on an address route: an RP that the gateway has lately announced
	VRF           Subtype = 0x08 // on an I-PMSI or S-PMSI route: the VRF's number, and one of its intranets
	PartnerTarget Subtype = 0x09 // on an address route: a target that it carries only so that a partner imports it
	FurtherVNI    Subtype = 0x0a // on a Leaf route: the VNI of one more VPN that answers with this route
)

// A Community is one of them. The zero value is none.
type Community struct {
	Subtype Subtype
	Value   [6]byte
}

// WithAddress returns a community that holds an IPv4 address and, in its last byte, flags.
func WithAddress(subtype Subtype, addr netip.Addr, flags byte) Community {
	c := Community{Subtype: subtype, Value: [6]byte{5: flags}}
	a := addr.As4()
	copy(c.Value[:], a[:])
	return c
}

// Address returns what WithAddress was given.
func (c Community) Address() netip.Addr { return netip.AddrFrom4([4]byte(c.Value[:])) }

// Has reports whether WithAddress was given a flag.
func (c Community) Has(flag byte) bool { return c.Value[5]&flag != 0 }

// Encode returns the community as a route carries it.
func (c Community) Encode() rpec.Community {
	wire := append([]byte{experimentalType, byte(c.Subtype)}, c.Value[:]...)
	communities, _ := rpec.Decode(nil, wire, false) // of the right size
	return communities[0]
}

// Decode returns the zero value for a community of any other type.
func Decode(c rpec.Community) Community {
	var buffer [rpec.WideSize]byte
	wire := c.Append(buffer[:0])
	if c.Wide() || wire[0] != experimentalType {
		return Community{}
	}
	return Community{Subtype(wire[1]), [6]byte(wire[2:])}
}
