package wire

import (
	"encoding/binary"
	"net/netip"
)

// Checksum is that of RFC 1071. It is zero for bytes that hold the right one.
func Checksum(b []byte) uint16 { return ^fold(sum(b)) }

// ChecksumWithPseudoHeader is Checksum for a payload whose addresses, protocol and length count too (RFC 8200 section 8.1).
func ChecksumWithPseudoHeader(source, destination netip.Addr, protocol byte, payload []byte) uint16 {
	pseudoHeader := sum(source.AsSlice()) + sum(destination.AsSlice()) + uint64(protocol) + uint64(len(payload))
	return ^fold(pseudoHeader + sum(payload))
}

func sum(b []byte) (total uint64) {
	for ; len(b) >= 2; b = b[2:] {
		total += uint64(binary.BigEndian.Uint16(b))
	}
	if len(b) == 1 {
		total += uint64(b[0]) << 8
	}
	return total
}

func fold(total uint64) uint16 {
	for total > 0xffff {
		total = total>>16 + total&0xffff
	}
	return uint16(total)
}
