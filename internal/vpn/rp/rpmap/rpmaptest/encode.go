// Package rpmaptest lets tests play a BSR or a mapping agent. The gateway itself only reads their messages.
package rpmaptest

import (
	"encoding/binary"
	"net/netip"
	"sagw/internal/vpn/rp/rpmap"
	"time"
)

const (
	autoRPMapping          = 0x12
	negativeBit            = 0x01
	familyIPv4, familyIPv6 = 1, 2
	bidirBit, scopeZoneBit = 0x80, 0x01
)

// AutoRP encodes a mapping message.
func AutoRP(m *rpmap.AutoRP) []byte {
	b := []byte{autoRPMapping, byte(len(m.RPs))}
	b = binary.BigEndian.AppendUint16(b, uint16(m.HoldTime/time.Second))
	b = append(b, 0, 0, 0, 0)
	for _, rp := range m.RPs {
		b = append(b, rp.Address.AsSlice()...)
		b = append(b, rp.PIMVersions, byte(len(rp.Ranges)))
		for _, g := range rp.Ranges {
			b = append(b, flag(g.Negative, negativeBit))
			b = appendPrefix(b, g.Groups)
		}
	}
	return b
}

// Bootstrap encodes the body of a Bootstrap message.
func Bootstrap(m *rpmap.Bootstrap) []byte {
	family := byte(familyIPv4)
	if m.BSR.Is6() {
		family = familyIPv6
	}

	b := binary.BigEndian.AppendUint16(nil, m.Tag)
	b = append(b, byte(m.HashMaskBits), m.Priority, family, 0)
	b = append(b, m.BSR.AsSlice()...)
	for _, g := range m.Ranges {
		b = append(b, family, 0, flag(g.Bidir, bidirBit)|flag(g.ScopeZone, scopeZoneBit))
		b = appendPrefix(b, g.Groups)
		b = append(b, byte(g.Total), byte(len(g.RPs)), 0, 0)
		for _, rp := range g.RPs {
			b = append(b, family, 0)
			b = append(b, rp.Address.AsSlice()...)
			b = binary.BigEndian.AppendUint16(b, uint16(rp.HoldTime/time.Second))
			b = append(b, rp.Priority, 0)
		}
	}
	return b
}

func appendPrefix(b []byte, p netip.Prefix) []byte {
	b = append(b, byte(p.Bits()))
	return append(b, p.Addr().AsSlice()...)
}

func flag(isSet bool, bit byte) byte {
	if isSet {
		return bit
	}
	return 0
}
