// Package rpec encodes the BGP extended communities that multicast VPNs use: the RP-address community of RFC 9081,
// Route Target, VRF Route Import, Source AS, Site of Origin and Encapsulation.
package rpec

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"unique"
)

// Sizes of a community on the wire.
const (
	Size     = 8  // in the EXTENDED_COMMUNITIES attribute (16)
	WideSize = 20 // in the IPv6 Address Specific Extended Community attribute (25)
)

const (
	typeAS2    = 0x00
	typeIPv4   = 0x01
	typeAS4    = 0x02
	typeOpaque = 0x03
	typeIPv6   = 0x00 // of the wide form, RFC 5701 section 2

	subTarget        = 0x02
	subSiteOfOrigin  = 0x03
	subSourceAS      = 0x09
	subRouteImport   = 0x0b
	subEncapsulation = 0x0c
	subRPAddress     = 0x20

	tunnelVXLAN     = 8
	tunnelMPLSInUDP = 13
)

// A Community is one extended community of either size. It is comparable. The zero value stands for none.
type Community struct {
	// Two words, which fit in registers: routes are matched against targets by the million.
	head uint64                               // its first eight bytes
	tail unique.Handle[[WideSize - Size]byte] // zero unless it is wide
}

func fromBytes(b []byte) Community {
	c := Community{head: binary.BigEndian.Uint64(b)}
	if len(b) == WideSize {
		c.tail = unique.Make([WideSize - Size]byte(b[Size:]))
	}
	return c
}

func (c Community) kind() byte    { return byte(c.head >> 56) }
func (c Community) subtype() byte { return byte(c.head >> 48) }

// split returns the two numbers of a community that is not wide.
func (c Community) split() (administrator, number uint32) {
	if c.kind() == typeAS2 {
		return uint32(uint16(c.head >> 32)), uint32(c.head)
	}
	return uint32(c.head >> 16), uint32(uint16(c.head))
}

// Decode splits the value of attribute 16, or of attribute 25 if wide is set, and appends its communities to dst.
func Decode(dst []Community, value []byte, wide bool) ([]Community, error) {
	size := Size
	if wide {
		size = WideSize
	}
	if len(value) == 0 || len(value)%size != 0 {
		return dst, fmt.Errorf("length %d is not a non-zero multiple of %d", len(value), size)
	}
	dst = slices.Grow(dst, len(value)/size)
	for ; len(value) > 0; value = value[size:] {
		dst = append(dst, fromBytes(value[:size]))
	}
	return dst, nil
}

// Append appends the community's Size or WideSize bytes to b.
func (c Community) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(b, c.head)
	if c.Wide() {
		tail := c.tail.Value()
		b = append(b, tail[:]...)
	}
	return b
}

// Wide reports whether the community holds an IPv6 address and so belongs in attribute 25.
func (c Community) Wide() bool { return c != Community{head: c.head} }

// RPAddress returns the MVPN SA RP-address community. RFC 9081 defines it for IPv4 only, so ok is false for any
// other address.
func RPAddress(rp netip.Addr) (c Community, ok bool) {
	if !rp.Is4() {
		return Community{}, false
	}
	return addressSpecific(subRPAddress, rp, 0), true
}

// RP returns the address in an RP-address community.
func (c Community) RP() (netip.Addr, bool) {
	if c.Wide() || c.subtype() != subRPAddress {
		return netip.Addr{}, false
	}
	addr, _, ok := c.address()
	return addr, ok
}

// RouteImport returns the VRF Route Import community for one VRF of a PE (RFC 6514 section 7, RFC 6515 section 3).
func RouteImport(pe netip.Addr, vrf uint16) Community {
	return addressSpecific(subRouteImport, pe, vrf)
}

// RouteImport returns the PE and VRF number in a VRF Route Import community.
func (c Community) RouteImport() (pe netip.Addr, vrf uint16, ok bool) {
	if c.subtype() != subRouteImport {
		return netip.Addr{}, 0, false
	}
	return c.address()
}

// AddressTarget returns the Route Target made of an IPv4 or IPv6 address and a number.
func AddressTarget(addr netip.Addr, number uint16) Community {
	return addressSpecific(subTarget, addr, number)
}

// IsTarget reports whether c is a Route Target.
func (c Community) IsTarget() bool { return c.subtype() == subTarget && c.hasAdministrator() }

// IsSiteOfOrigin reports whether c is a Route Origin community (RFC 4360 section 5).
func (c Community) IsSiteOfOrigin() bool {
	return c.subtype() == subSiteOfOrigin && c.hasAdministrator()
}

// SourceAS returns the Source AS community (RFC 6514 section 6).
func SourceAS(asn uint32) Community { return asSpecific(subSourceAS, asn, 0, asn > math.MaxUint16) }

// SourceAS returns the number in a Source AS community.
func (c Community) SourceAS() (asn uint32, ok bool) {
	holdsAS := !c.Wide() && (c.kind() == typeAS2 || c.kind() == typeAS4)
	if !holdsAS || c.subtype() != subSourceAS {
		return 0, false
	}
	asn, _ = c.split()
	return asn, true
}

// VXLAN returns the Encapsulation community that names VXLAN (RFC 9012 section 4.1).
func VXLAN() Community {
	return fromBytes([]byte{0: typeOpaque, 1: subEncapsulation, 7: tunnelVXLAN})
}

// MPLSInUDP returns the encapsulation community for MPLS in UDP (RFC 7510 section 7).
func MPLSInUDP() Community {
	return fromBytes([]byte{0: typeOpaque, 1: subEncapsulation, 7: tunnelMPLSInUDP})
}

func (c Community) hasAdministrator() bool {
	if c.Wide() {
		return c.kind() == typeIPv6
	}
	return c.kind() <= typeAS4
}

func (c Community) address() (addr netip.Addr, number uint16, ok bool) {
	switch {
	case c.Wide() && c.kind() == typeIPv6:
		b := c.Append(make([]byte, 0, WideSize))
		return netip.AddrFrom16([16]byte(b[2:])), binary.BigEndian.Uint16(b[18:]), true
	case !c.Wide() && c.kind() == typeIPv4:
		a, n := c.split()
		return netip.AddrFrom4([4]byte{byte(a >> 24), byte(a >> 16), byte(a >> 8), byte(a)}), uint16(n), true
	}
	return netip.Addr{}, 0, false
}

func addressSpecific(subtype byte, addr netip.Addr, number uint16) Community {
	if addr.Is4() {
		return fromBytes(binary.BigEndian.AppendUint16(append([]byte{typeIPv4, subtype}, addr.AsSlice()...), number))
	}
	a := addr.As16()
	return fromBytes(binary.BigEndian.AppendUint16(append([]byte{typeIPv6, subtype}, a[:]...), number))
}

func asSpecific(subtype byte, asn, number uint32, fourOctet bool) Community {
	if fourOctet {
		return Community{head: typeAS4<<56 | uint64(subtype)<<48 | uint64(asn)<<16 | uint64(number)}
	}
	return Community{head: typeAS2<<56 | uint64(subtype)<<48 | uint64(asn)<<32 | uint64(number)}
}
