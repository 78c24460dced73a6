package kernel

import (
	"encoding/binary"
	"iter"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Attributes are netlink's, unparsed. What is missing or malformed reads as empty.
type Attributes []byte

// AttributesAfter returns those behind a message's header.
func AttributesAfter(headerSize int, message []byte) Attributes {
	return message[min(headerSize, len(message)):]
}

// All yields the type and value of each. The library's parser panics if the last one lacks its padding.
func (a Attributes) All() iter.Seq2[uint16, Attributes] {
	return func(yield func(uint16, Attributes) bool) {
		for rest := a; len(rest) >= unix.SizeofRtAttr; {
			size, kind := int(binary.NativeEndian.Uint16(rest)), binary.NativeEndian.Uint16(rest[2:])
			isWhole := size >= unix.SizeofRtAttr && size <= len(rest)
			if !isWhole || !yield(kind&nl.NLA_TYPE_MASK, rest[unix.SizeofRtAttr:size]) {
				return
			}
			padded := (size + unix.RTA_ALIGNTO - 1) &^ (unix.RTA_ALIGNTO - 1)
			rest = AttributesAfter(padded, rest)
		}
	}
}

// Get returns the value of the first of a type.
func (a Attributes) Get(kind uint16) Attributes {
	for found, value := range a.All() {
		if found == kind {
			return value
		}
	}
	return nil
}

// Number reads one of 16 or 32 bits.
func (a Attributes) Number(kind uint16) int {
	value := a.Get(kind)
	switch len(value) {
	case 2:
		return int(binary.NativeEndian.Uint16(value))
	case 4:
		return int(binary.NativeEndian.Uint32(value))
	}
	return 0
}

// Address reads one of either family.
func (a Attributes) Address(kind uint16) netip.Addr {
	address, _ := netip.AddrFromSlice(a.Get(kind))
	return address
}

// BigEndian16 encodes a port or an EtherType.
func BigEndian16(n uint16) []byte { return binary.BigEndian.AppendUint16(nil, n) }
