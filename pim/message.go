// Package pim implements the parts of PIM Sparse Mode (RFC 7761) that an RP and a PE need, for IPv4 and IPv6: the
// messages, the Register rules with Anycast-RP (RFC 4610), neighbours and join state, and the raw socket.
package pim

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"sagw/internal/wire"
)

const (
	protocol = 103
	version  = 2

	typeHello        = 0
	typeRegister     = 1
	typeRegisterStop = 2
	typeJoinPrune    = 3
	typeBootstrap    = 4
	typeAssert       = 5

	headerSize         = 4
	registerHeaderSize = 8
)

// ErrUnsupported marks a message of another PIM version, or of a type that this package has no use for.
var ErrUnsupported = errors.New("pim: unsupported version or message type")

// A Message is a *Hello, *Register, *RegisterStop, *JoinPrune, *Assert or *Bootstrap.
type Message interface {
	kind() byte
	write(*writer)
	read(*reader)
}

// A Packet is a message with its IP header's fields.
type Packet struct {
	Interface           string // for a link-local message
	Source, Destination netip.Addr
	TTL                 int // zero sends with the usual one
	Message             Message
}

// allRouters returns ALL-PIM-ROUTERS in the family of addr.
func allRouters(addr netip.Addr) netip.Addr {
	if addr.Is4() {
		return netip.AddrFrom4([4]byte{224, 0, 0, 13})
	}
	return netip.AddrFrom16([16]byte{0xff, 0x02, 15: 0x0d})
}

// Parse decodes a message. The addresses of the IP header give the family, and are part of the IPv6 checksum.
func Parse(b []byte, source, destination netip.Addr) (Message, error) {
	if len(b) < headerSize {
		return nil, fmt.Errorf("pim: %d bytes are too few for a header", len(b))
	}
	var m Message
	switch b[0] {
	case version<<4 | typeHello:
		m = new(Hello)
	case version<<4 | typeRegister:
		m = new(Register)
	case version<<4 | typeRegisterStop:
		m = new(RegisterStop)
	case version<<4 | typeJoinPrune:
		m = new(JoinPrune)
	case version<<4 | typeAssert:
		m = new(Assert)
	case version<<4 | typeBootstrap:
		m = &Bootstrap{NoForward: b[1]&noForwardBit != 0}
	default:
		return nil, ErrUnsupported
	}
	// A Register's checksum covers its first 8 bytes, but some routers cover all of it (section 4.9.3).
	isIntact := checksum(checked(m, b), source, destination) == 0 || checksum(b, source, destination) == 0
	if !isIntact {
		return nil, fmt.Errorf("pim: message of type %d has a wrong checksum", m.kind())
	}
	if !mayGoTo(m, destination) {
		return nil, fmt.Errorf("pim: message of type %d was sent to %v", m.kind(), destination)
	}
	r := reader{Reader: wire.Reader{Rest: b[headerSize:]}, ipv4: destination.Is4()}
	m.read(&r)
	if r.Err != nil {
		return nil, fmt.Errorf("pim: message of type %d: %w", m.kind(), r.Err)
	}
	return m, nil
}

// Marshal encodes a message for the given IP addresses.
func Marshal(m Message, source, destination netip.Addr) ([]byte, error) {
	w := writer{b: []byte{version<<4 | m.kind(), 0, 0, 0}}
	m.write(&w)
	if w.err != nil {
		return nil, fmt.Errorf("pim: message of type %d: %w", m.kind(), w.err)
	}
	binary.BigEndian.PutUint16(w.b[2:], checksum(checked(m, w.b), source, destination))
	return w.b, nil
}

func isUnicast(m Message) bool { return m.kind() == typeRegister || m.kind() == typeRegisterStop }

// mayGoTo applies the table of destinations in section 4.9.
func mayGoTo(m Message, destination netip.Addr) bool {
	switch {
	case isUnicast(m):
		return !destination.IsMulticast()
	case m.kind() == typeBootstrap && !destination.IsMulticast():
		return true // to a new neighbour, RFC 5059 section 3.5.2
	}
	return destination == allRouters(destination)
}

func checked(m Message, b []byte) []byte {
	if m.kind() == typeRegister {
		return b[:min(len(b), registerHeaderSize)]
	}
	return b
}

// checksum is the Internet checksum of b, with the pseudo-header if the addresses are IPv6.
func checksum(b []byte, source, destination netip.Addr) uint16 {
	if destination.Is6() {
		return wire.ChecksumWithPseudoHeader(source, destination, protocol, b)
	}
	return wire.Checksum(b)
}
