package rpmap

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
)

var (
	allGroups4 = netip.MustParsePrefix("224.0.0.0/4")
	allGroups6 = netip.MustParsePrefix("ff00::/8")
)

// A reader remembers its first error and returns zeros from then on, so that a message reads as a list of its fields.
type reader struct {
	rest        []byte
	addressSize int
	err         error
}

func (r *reader) fail(err error) {
	r.rest = nil
	if r.err == nil {
		r.err = err
	}
}

func (r *reader) bytes(n int) []byte {
	if len(r.rest) < n {
		r.fail(errors.New("it ends in the middle of a field"))
		return make([]byte, n)
	}
	field := r.rest[:n]
	r.rest = r.rest[n:]
	return field
}

func (r *reader) uint8() uint8   { return r.bytes(1)[0] }
func (r *reader) uint16() uint16 { return binary.BigEndian.Uint16(r.bytes(2)) }

func (r *reader) address() netip.Addr {
	addr, _ := netip.AddrFromSlice(r.bytes(r.addressSize))
	return addr
}

func (r *reader) maskLength() int {
	bits := int(r.uint8())
	if bits > 8*r.addressSize {
		r.fail(fmt.Errorf("a mask of %d bits is longer than an address", bits))
		return 0
	}
	return bits
}

// prefix reads a mask length and an address, which is how both protocols write a range.
func (r *reader) prefix() netip.Prefix {
	bits := r.maskLength()
	return netip.PrefixFrom(r.address(), bits).Masked()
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

func isGroupRange(p netip.Prefix) bool {
	within := func(all netip.Prefix) bool { return all.Contains(p.Addr()) && p.Bits() >= all.Bits() }
	return within(allGroups4) || within(allGroups6)
}

func isRoutable(addr netip.Addr) bool {
	isThisNetwork := addr.Is4() && addr.As4()[0] == 0
	return addr.IsGlobalUnicast() && !addr.Is4In6() && !isThisNetwork
}
