package rpmap

import (
	"fmt"
	"net/netip"

	"sagw/internal/wire"
)

var (
	allGroups4 = netip.MustParsePrefix("224.0.0.0/4")
	allGroups6 = netip.MustParsePrefix("ff00::/8")
)

// A reader reads a message whose addresses are all of one family.
type reader struct {
	wire.Reader
	addressSize int
}

func newReader(b []byte, ipv6 bool) *reader {
	r := &reader{Reader: wire.Reader{Rest: b}, addressSize: 4}
	if ipv6 {
		r.addressSize = 16
	}
	return r
}

func (r *reader) address() netip.Addr { return r.Address(r.addressSize) }

func (r *reader) maskLength() int {
	bits := int(r.Uint8())
	if bits > 8*r.addressSize {
		r.Fail(fmt.Errorf("a mask of %d bits is longer than an address", bits))
		return 0
	}
	return bits
}

// prefix reads a mask length and an address, which is how both protocols write a range.
func (r *reader) prefix() netip.Prefix {
	bits := r.maskLength()
	return netip.PrefixFrom(r.address(), bits).Masked()
}

func isGroupRange(p netip.Prefix) bool {
	within := func(all netip.Prefix) bool { return all.Contains(p.Addr()) && p.Bits() >= all.Bits() }
	return within(allGroups4) || within(allGroups6)
}

func isRoutable(addr netip.Addr) bool {
	isThisNetwork := addr.Is4() && addr.As4()[0] == 0
	return addr.IsGlobalUnicast() && !addr.Is4In6() && !isThisNetwork
}
