package wire

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"

	"sagw/rpec"
)

// A TargetList is a set of route targets that can be compared with ==.
type TargetList struct{ narrow, wide string }

// NewTargetList returns the route targets among some communities.
func NewTargetList(communities []rpec.Community) TargetList {
	targets := slices.DeleteFunc(slices.Clone(communities), func(c rpec.Community) bool { return !c.IsTarget() })
	slices.SortFunc(targets, func(a, b rpec.Community) int { return bytes.Compare(a.Append(nil), b.Append(nil)) })
	narrow, wide := encodeCommunities(slices.Compact(targets))
	return TargetList{string(narrow), string(wide)}
}

// All returns the targets.
func (l TargetList) All() []rpec.Community {
	targets, _ := rpec.Decode(nil, []byte(l.narrow), false) // it fails only if there are none, and then adds none
	targets, _ = rpec.Decode(targets, []byte(l.wide), true)
	return targets
}

// Includes reports whether every target of another list is in this one.
func (l TargetList) Includes(other TargetList) bool {
	return NewTargetList(append(l.All(), other.All()...)) == l
}

// TargetAddress splits a route target that is made of an address. For any other community the address is invalid.
func TargetAddress(c rpec.Community) (addr netip.Addr, number uint16) {
	if !c.IsTarget() {
		return addr, 0
	}
	var buffer [rpec.WideSize]byte
	b := c.Append(buffer[:0])
	addr, _ = netip.AddrFromSlice(b[2 : len(b)-2])
	number = binary.BigEndian.Uint16(b[len(b)-2:])
	if rpec.AddressTarget(addr, number) != c {
		return netip.Addr{}, 0
	}
	return addr, number
}
