// Package packet checks and ages the customer's own IP packets, where one passes through the process in a Register or an SA.
package packet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"sagw/internal/wire"
	"slices"
)

const (
	ipv4HeaderSize = 20
	ipv6HeaderSize = 40
	udpHeaderSize  = 8
	protocolUDP    = 17
)

var errTTL = errors.New("its TTL has run out")

// A header is what both IP versions have.
type header struct {
	source, destination netip.Addr
	size, totalSize     int
	ttlOffset           int
	isWholeUDP          bool
}

// Forwarded returns a packet as a router would send it on: a copy whose TTL is one less. The packet must be whole, and
// from source to group.
func Forwarded(b []byte, source, group netip.Addr) ([]byte, error) {
	h, err := parseHeader(b)
	switch {
	case err != nil:
		return nil, err
	case h.source != source || h.destination != group:
		return nil, fmt.Errorf("it is from %v to %v, and not from %v to %v", h.source, h.destination, source, group)
	case b[h.ttlOffset] <= 1:
		return nil, errTTL
	}

	b = slices.Clone(b[:h.totalSize])
	b[h.ttlOffset]--
	if source.Is4() {
		binary.BigEndian.PutUint16(b[10:], 0)
		binary.BigEndian.PutUint16(b[10:], wire.Checksum(b[:h.size]))
	}
	if h.isWholeUDP {
		finishChecksum(&h, b[h.size:])
	}
	return b, nil
}

func parseHeader(b []byte) (h header, err error) {
	switch {
	case len(b) >= ipv4HeaderSize && b[0]>>4 == 4:
		isFragment := binary.BigEndian.Uint16(b[6:])&0x3fff != 0
		h = header{
			source: netip.AddrFrom4([4]byte(b[12:])), destination: netip.AddrFrom4([4]byte(b[16:])),
			size: 4 * int(b[0]&0x0f), totalSize: int(binary.BigEndian.Uint16(b[2:])), ttlOffset: 8,
			isWholeUDP: b[9] == protocolUDP && !isFragment,
		}
	case len(b) >= ipv6HeaderSize && b[0]>>4 == 6:
		h = header{
			source: netip.AddrFrom16([16]byte(b[8:])), destination: netip.AddrFrom16([16]byte(b[24:])),
			size: ipv6HeaderSize, totalSize: ipv6HeaderSize + int(binary.BigEndian.Uint16(b[4:])), ttlOffset: 7,
			isWholeUDP: b[6] == protocolUDP,
		}
	default:
		return h, fmt.Errorf("its %d bytes do not begin with an IP header", len(b))
	}

	lengthsFit := ipv4HeaderSize <= h.size && h.size <= h.totalSize && h.totalSize <= len(b)
	switch {
	case !lengthsFit:
		return h, fmt.Errorf("its header of %d bytes gives a length of %d, and it has %d", h.size, h.totalSize, len(b))
	case h.source.Is4() && wire.Checksum(b[:h.size]) != 0:
		return h, errors.New("its header has a wrong checksum")
	}
	return h, nil
}

// finishChecksum does what a sender has left to its network card. From a container or a virtual machine, a packet arrives
// with only the pseudo-header summed, and the kernel's note of that is lost when the packet is read.
func finishChecksum(h *header, udp []byte) {
	if len(udp) < udpHeaderSize {
		return
	}
	lengthAndProtocol := []byte{byte(len(udp) >> 8), byte(len(udp)), 0, protocolUDP}
	pseudoHeader := slices.Concat(h.source.AsSlice(), h.destination.AsSlice(), lengthAndProtocol)
	if binary.BigEndian.Uint16(udp[6:]) != ^wire.Checksum(pseudoHeader) {
		return
	}

	checksum := wire.Checksum(udp)
	if checksum == 0 {
		checksum = 0xffff // zero stands for none, RFC 768
	}
	binary.BigEndian.PutUint16(udp[6:], checksum)
}
