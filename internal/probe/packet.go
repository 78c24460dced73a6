package probe

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"sagw/internal/bfd"
	"sagw/internal/tunnel"
	"sagw/internal/wire"
)

const (
	protocolUDP             = 17
	ipv4HeaderLength        = 20
	udpHeaderLength         = 8
	sourcePort, controlPort = 49152, 3784 // RFC 5881 section 4
	internetworkControl     = 0xc0
	ttl                     = 1
)

var errNotAProbe = errors.New("not a BFD packet to the loopback address")

// marshal returns the whole IP packet (RFC 9026 section 3.1.6.1).
func marshal(source netip.Addr, p bfd.Packet) []byte {
	destination := tunnel.ProbeDestination(source)
	udp := binary.BigEndian.AppendUint16(nil, sourcePort)
	udp = binary.BigEndian.AppendUint16(udp, controlPort)
	udp = p.Append(append(udp, 0, 0, 0, 0))
	binary.BigEndian.PutUint16(udp[4:], uint16(len(udp)))
	addresses := append(source.AsSlice(), destination.AsSlice()...)

	if source.Is6() {
		checksum := wire.ChecksumWithPseudoHeader(source, destination, protocolUDP, udp)
		if checksum == 0 {
			checksum = 0xffff // RFC 8200 section 8.1
		}
		binary.BigEndian.PutUint16(udp[6:], checksum)
		header := []byte{6<<4 | internetworkControl>>4, 0, 0, 0, 0, byte(len(udp)), protocolUDP, ttl}
		return slices.Concat(header, addresses, udp)
	}
	const versionAndLength = 0x45
	header := append([]byte{versionAndLength, internetworkControl, 0, byte(ipv4HeaderLength + len(udp)), 0, 0, 0, 0, ttl, protocolUDP, 0, 0}, addresses...)
	binary.BigEndian.PutUint16(header[10:], wire.Checksum(header))
	return append(header, udp...)
}

// parse takes a whole IP packet. It checks no checksum, since a sender's kernel may leave that to a device that has none.
func parse(b []byte) (source netip.Addr, p bfd.Packet, err error) {
	r := wire.Reader{Rest: b}
	var protocol byte
	var destination netip.Addr
	switch first := r.Uint8(); first >> 4 {
	case 4:
		protocol = r.Bytes(11)[8]
		source, destination = r.Address(4), r.Address(4)
		r.Bytes(max(0, 4*int(first&0x0f)-ipv4HeaderLength))
	case 6:
		protocol = r.Bytes(7)[5]
		source, destination = r.Address(16), r.Address(16)
	}
	port := binary.BigEndian.Uint16(r.Bytes(udpHeaderLength)[2:])
	if r.Err != nil || protocol != protocolUDP || port != controlPort || !destination.IsLoopback() {
		return source, p, errNotAProbe
	}
	p, err = bfd.ParseMultipoint(r.Rest)
	return source, p, err
}
