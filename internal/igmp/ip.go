package igmp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/wire"
)

// This file holds the IP headers. A packet socket leaves both writing and checking them to its owner.

const (
	protocolIGMP, protocolICMPv6, protocolHopByHop = 2, 58, 0

	ipv4HeaderLength, ipv6HeaderLength = 20, 40
	internetworkControl                = 0xc0
	dontFragment, fragmentBits         = 0x4000, 0x3fff

	optionPad1, optionRouterAlert = 0, 5
)

var (
	routerAlert4 = []byte{0x94, 4, 0, 0}
	// routerAlert6 is a whole Hop-by-Hop Options header, padded to 8 bytes.
	routerAlert6 = []byte{protocolICMPv6, 0, optionRouterAlert, 2, 0, 0, 1, 0}

	errShortHeader = errors.New("the packet is shorter than its IP header says")
)

// A datagram is an IP packet that was taken apart.
type datagram struct {
	source, destination netip.Addr
	ttl                 byte
	hasRouterAlert      bool // only looked for in IPv6
	payload             []byte
}

func unwrap(b []byte) (datagram, error) {
	switch {
	case len(b) >= ipv4HeaderLength && b[0]>>4 == 4:
		return unwrapIPv4(b)
	case len(b) >= ipv6HeaderLength && b[0]>>4 == 6:
		return unwrapIPv6(b)
	}
	return datagram{}, errors.New("the packet has no whole IP header")
}

func unwrapIPv4(b []byte) (datagram, error) {
	d := datagram{source: addressOf(b[12:16]), destination: addressOf(b[16:20]), ttl: b[8]}
	headerLength := 4 * int(b[0]&0x0f)
	length := int(binary.BigEndian.Uint16(b[2:]))
	switch {
	case b[9] != protocolIGMP:
		return d, ErrIgnored
	case headerLength < ipv4HeaderLength || length < headerLength || length > len(b):
		return d, errShortHeader
	case wire.Checksum(b[:headerLength]) != 0:
		return d, errors.New("the checksum of the IP header is wrong")
	case binary.BigEndian.Uint16(b[6:])&fragmentBits != 0:
		return d, errors.New("the packet is a fragment")
	}
	d.payload = b[headerLength:length] // a short frame is padded
	return d, nil
}

func unwrapIPv6(b []byte) (datagram, error) {
	d := datagram{source: addressOf(b[8:24]), destination: addressOf(b[24:40]), ttl: b[7]}
	length := ipv6HeaderLength + int(binary.BigEndian.Uint16(b[4:]))
	if length > len(b) {
		return d, errShortHeader
	}

	next, rest := b[6], b[ipv6HeaderLength:length]
	if next == protocolHopByHop {
		if len(rest) < 2 || len(rest) < 8*(int(rest[1])+1) {
			return d, errShortHeader
		}
		end := 8 * (int(rest[1]) + 1)
		d.hasRouterAlert = hasRouterAlert(rest[2:end])
		next, rest = rest[0], rest[end:]
	}
	if next != protocolICMPv6 {
		return d, ErrIgnored
	}
	d.payload = rest
	return d, nil
}

func hasRouterAlert(options []byte) bool {
	for len(options) >= 2 {
		switch options[0] {
		case optionRouterAlert:
			return true
		case optionPad1:
			options = options[1:]
		default:
			options = options[min(len(options), 2+int(options[1])):]
		}
	}
	return false
}

// check makes sure that a message is whole, and was sent on this link (RFC 3376 section 4, RFC 3810 sections 7.4 and
// 7.6). IGMP needs no Router Alert, since old hosts send none (RFC 3376 section 9.2).
func (d *datagram) check() error {
	isMLD := d.source.Is6()
	switch {
	case d.checksum() != 0:
		return errors.New("the checksum is wrong")
	case d.ttl != 1:
		return fmt.Errorf("the TTL is %d, and must be 1", d.ttl)
	case !d.destination.IsMulticast(): // a distant host can make a unicast packet arrive with a TTL of 1
		return fmt.Errorf("the destination %v is not multicast", d.destination)
	case d.source.IsMulticast():
		return errors.New("the source is a multicast address")
	case isMLD && (!d.source.IsLinkLocalUnicast() || d.source.Is4In6()):
		return errors.New("the source is not a link-local address")
	case isMLD && !d.hasRouterAlert:
		return errors.New("the Router Alert option is missing")
	}
	return nil
}

// checksum is zero for a payload that holds the right one.
func (d *datagram) checksum() uint16 {
	if d.source.Is4() {
		return wire.Checksum(d.payload)
	}
	return wire.ChecksumWithPseudoHeader(d.source, d.destination, protocolICMPv6, d.payload)
}

// wrap fills in the payload's checksum, and returns the whole packet.
func (d *datagram) wrap() []byte {
	binary.BigEndian.PutUint16(d.payload[2:], d.checksum())
	addresses := append(d.source.AsSlice(), d.destination.AsSlice()...)

	if d.source.Is6() {
		header := []byte{6<<4 | internetworkControl>>4, 0, 0, 0, 0, 0, protocolHopByHop, d.ttl}
		binary.BigEndian.PutUint16(header[4:], uint16(len(routerAlert6)+len(d.payload)))
		return slices.Concat(header, addresses, routerAlert6, d.payload)
	}

	const versionAndLength = 0x46
	header := []byte{versionAndLength, internetworkControl, 0, 0, 0, 0, dontFragment >> 8, 0, d.ttl, protocolIGMP, 0, 0}
	header = slices.Concat(header, addresses, routerAlert4)
	binary.BigEndian.PutUint16(header[2:], uint16(len(header)+len(d.payload)))
	binary.BigEndian.PutUint16(header[10:], wire.Checksum(header))
	return append(header, d.payload...)
}

func addressOf(b []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(b) // always 4 or 16 bytes
	return addr
}
