package main

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"sagw/integration/lab"
)

// The sizes of IPv4 routes on the wire.
const (
	sourceRouteSize = 20
	joinRouteSize   = 24
	vpnHostSize     = 16 // a /32 with its label and RD
)

// Capabilities beyond those that every scripted peer has.
var (
	ipv4Unicast     = []byte{1, 4, 0, 1, 0, 1}
	gracefulRestart = []byte{64, 6, 0, 120, 0, 1, 5, 0x80}
)

// forFlows encodes a number of flows piece by piece, since a list of them all would take gigabytes.
func forFlows(count int, encode func([]lab.Flow) []byte) (b []byte) {
	const piece = 60_000 // fills whole messages
	for first := 0; first < count; first += piece {
		b = append(b, encode(lab.Flows(first, min(piece, count-first)))...)
	}
	return b
}

func append16(b []byte, n int) []byte { return binary.BigEndian.AppendUint16(b, uint16(n)) }

// nthAddress counts on from an address whose last three bytes are zero.
func nthAddress(first netip.Addr, n int) netip.Addr {
	b := first.AsSlice()
	last := b[len(b)-4:]
	binary.BigEndian.PutUint32(last, binary.BigEndian.Uint32(last)+uint32(n))
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

// mvpnRoute frames the fields of an MCAST-VPN route.
func mvpnRoute(kind byte, fields ...[]byte) []byte {
	body := slices.Concat(fields...)
	return append([]byte{kind, byte(len(body))}, body...)
}

func flowFields(f lab.Flow) []byte {
	bits := []byte{byte(f.Source.BitLen())}
	return slices.Concat(bits, f.Source.AsSlice(), bits, f.Group.AsSlice())
}

// mvpnUpdates announces a route for each flow. They must all be of one family.
func mvpnUpdates(flows []lab.Flow, communities []byte, routeOf func(lab.Flow) []byte) (b []byte) {
	const perMessage, afiAt = 80, 28
	for some := range slices.Chunk(flows, perMessage) {
		var nlri []byte
		for _, f := range some {
			nlri = append(nlri, routeOf(f)...)
		}
		message := lab.Update(5, nlri, communities)
		if some[0].Group.Is6() {
			message[afiAt] = 2
		}
		b = append(b, message...)
	}
	return b
}

// sourceRoutes returns Source Active routes for the first VPN.
func sourceRoutes(rd []byte, rp netip.Addr, flows []lab.Flow) []byte {
	communities := slices.Concat(lab.Number(2, 1), []byte{1, 0x20}, rp.AsSlice(), []byte{0, 0})
	return mvpnUpdates(flows, communities, func(f lab.Flow) []byte { return mvpnRoute(5, rd, flowFields(f)) })
}

// routeImportOf returns the VRF Route Import community of PE number n.
func routeImportOf(pe int) []byte { return []byte{1, 0x0b, 192, 0, 2, byte(pe), 0, 1} }

// prefixOfPE announces 10.0.0.0/8 to the first VPN, under the PE's own RD.
func prefixOfPE(pe int) []byte {
	nlri := slices.Concat([]byte{24 + 64 + 8, 0, 1, 1}, lab.Number(0, pe), []byte{10})
	return lab.Update(128, nlri, append(lab.Number(2, 1), routeImportOf(pe)...))
}

// announcesAddress reports whether an MP_REACH_NLRI holds the gateway's address route. If that counted, each probe would
// end at the route of the one before.
func announcesAddress(reach []byte) bool {
	const mvpn, spmsi, groupAt = 5, 3, 16
	nlri := reach[5+reach[3]:]
	return reach[2] == mvpn && len(nlri) >= groupAt+4 && nlri[0] == spmsi && [4]byte(nlri[groupAt:]) == [4]byte{224, 0, 0, 254}
}

// routeBytes returns the length of the routes that any make's message announces and withdraws in its MP attributes.
func routeBytes(message []byte) (total int) {
	const update, reach, unreach, longLength = 2, 14, 15, 0x10
	if message[18] != update {
		return 0
	}
	body := message[21+binary.BigEndian.Uint16(message[19:]):]
	for attrs := body[2 : 2+binary.BigEndian.Uint16(body)]; len(attrs) > 0; {
		start, size := 3, int(attrs[2])
		if attrs[0]&longLength != 0 {
			start, size = 4, int(binary.BigEndian.Uint16(attrs[2:]))
		}
		switch {
		case attrs[1] == reach && announcesAddress(attrs[start:start+size]):
		case attrs[1] == reach:
			total += size - 5 - int(attrs[start+3])
		case attrs[1] == unreach:
			total += size - 3
		}
		attrs = attrs[start+size:]
	}
	return total
}
