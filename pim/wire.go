package pim

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"sagw/internal/wire"
)

const (
	familyIPv4 = 1
	familyIPv6 = 2
)

type reader struct {
	wire.Reader
	ipv4 bool // the family of the packet
}

// addressSize reads the family and encoding that start each encoded address (section 4.9.1).
func (r *reader) addressSize() int {
	family, encoding := r.Uint8(), r.Uint8()
	isKnown := encoding == 0 && (family == familyIPv4 || family == familyIPv6)
	switch {
	case !isKnown:
		r.Fail(fmt.Errorf("address of family %d and encoding %d", family, encoding))
	case family == familyIPv6:
		return 16
	}
	return 4
}

func (r *reader) unicast() netip.Addr { return r.Address(r.addressSize()) }

// masked reads an encoded group or source, and reports whether it is a single address.
func (r *reader) masked() (addr netip.Addr, flags byte, single bool) {
	size := r.addressSize()
	flags, bits := r.Uint8(), r.Uint8()
	return r.Address(size), flags, int(bits) == 8*size
}

type writer struct {
	b   []byte
	err error
}

func (w *writer) uint16(v uint16) { w.b = binary.BigEndian.AppendUint16(w.b, v) }
func (w *writer) uint32(v uint32) { w.b = binary.BigEndian.AppendUint32(w.b, v) }

func (w *writer) address(addr netip.Addr, between ...byte) {
	family := byte(familyIPv6)
	if addr.Is4() {
		family = familyIPv4
	} else if !addr.IsValid() {
		w.err = errors.New("an address is missing")
	}
	w.b = append(w.b, family, 0)
	w.b = append(w.b, between...)
	w.b = append(w.b, addr.AsSlice()...)
}

func (w *writer) masked(addr netip.Addr, flags byte) { w.address(addr, flags, byte(addr.BitLen())) }
