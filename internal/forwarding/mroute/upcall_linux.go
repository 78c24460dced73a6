package mroute

import (
	"encoding/binary"
	"net/netip"

	"sagw/internal/fib"
	"sagw/internal/mcast"
)

// parseUpcall decodes struct igmpmsg or struct mrt6msg. Both have a zero where a real packet on that socket has none.
func parseUpcall(b []byte, isIPv6 bool) (u fib.Upcall, vif int, ok bool) {
	const size4, size6 = 20, 40
	switch {
	case !isIPv6 && len(b) >= size4 && b[9] == 0:
		sg := mcast.SG{Source: netip.AddrFrom4([4]byte(b[12:])), Group: netip.AddrFrom4([4]byte(b[16:]))}
		return fib.Upcall{Kind: fib.UpcallKind(b[8]), SG: sg, Packet: b[size4:]}, int(b[10]), true
	case isIPv6 && len(b) >= size6 && b[0] == 0:
		sg := mcast.SG{Source: netip.AddrFrom16([16]byte(b[8:])), Group: netip.AddrFrom16([16]byte(b[24:]))}
		return fib.Upcall{Kind: fib.UpcallKind(b[1]), SG: sg, Packet: b[size6:]}, int(binary.NativeEndian.Uint16(b[2:])), true
	}
	return u, 0, false
}
