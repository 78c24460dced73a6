package forwarding

import (
	"encoding/binary"
	"net/netip"

	"sagw/internal/vpn/joins"
	"sagw/meshgroup"
)

// An UpcallKind says why the kernel reports a packet. The numbers are those of linux/mroute.h and linux/mroute6.h.
type UpcallKind uint8

// The kinds of upcall.
const (
	NoEntry     UpcallKind = 1 // the kernel keeps four such packets for ten seconds, and reports the first
	WrongPort   UpcallKind = 2 // reported once in three seconds for each flow
	WholePacket UpcallKind = 3 // it went out by the Register port
)

// An Upcall is the kernel's report of one packet.
type Upcall struct {
	Kind UpcallKind
	meshgroup.SG
	Port   joins.Port // that it came in by, unless it is a WholePacket
	Packet []byte     // of a WholePacket; valid only during the call
}

// parseUpcall decodes struct igmpmsg or struct mrt6msg. Both have a zero where a real packet on that socket has none.
func parseUpcall(b []byte, isIPv6 bool) (u Upcall, vif int, ok bool) {
	const size4, size6 = 20, 40
	switch {
	case !isIPv6 && len(b) >= size4 && b[9] == 0:
		sg := meshgroup.SG{Source: netip.AddrFrom4([4]byte(b[12:])), Group: netip.AddrFrom4([4]byte(b[16:]))}
		return Upcall{Kind: UpcallKind(b[8]), SG: sg, Packet: b[size4:]}, int(b[10]), true
	case isIPv6 && len(b) >= size6 && b[0] == 0:
		sg := meshgroup.SG{Source: netip.AddrFrom16([16]byte(b[8:])), Group: netip.AddrFrom16([16]byte(b[24:]))}
		return Upcall{Kind: UpcallKind(b[1]), SG: sg, Packet: b[size6:]}, int(binary.NativeEndian.Uint16(b[2:])), true
	}
	return u, 0, false
}
