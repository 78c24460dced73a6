// Package policy does the set arithmetic that turns access lists and routing policies into filters with the same verdicts.
package policy

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"

	"go4.org/netipx"
)

// A Set is a set of IPv4 addresses. The zero value is empty.
type Set struct {
	addresses netipx.IPSet
	ranges    int // what it costs to work with the set
}

// The sets that fields range over.
var (
	AllAddresses = SetOf(netip.MustParsePrefix("0.0.0.0/0"))
	AllGroups    = SetOf(netip.MustParsePrefix("224.0.0.0/4"))
)

func built(b *netipx.IPSetBuilder) Set {
	addresses, _ := b.IPSet() // the error only reports invalid input, which adds nothing to the set
	return Set{addresses: *addresses, ranges: len(addresses.Ranges())}
}

// SetOf returns the addresses in any of the prefixes.
func SetOf(prefixes ...netip.Prefix) Set {
	var b netipx.IPSetBuilder
	for _, p := range prefixes {
		b.AddPrefix(p)
	}
	return built(&b)
}

// Range returns the addresses from first to last.
func Range(first, last netip.Addr) Set {
	var b netipx.IPSetBuilder
	b.AddRange(netipx.IPRangeFrom(first, last))
	return built(&b)
}

// Union returns the addresses in any of the sets.
func Union(sets ...Set) Set {
	var b netipx.IPSetBuilder
	for _, s := range sets {
		b.AddSet(&s.addresses)
	}
	return built(&b)
}

// Minus returns the addresses that are not also in the other set.
func (s Set) Minus(other Set) Set {
	var b netipx.IPSetBuilder
	b.AddSet(&s.addresses)
	b.RemoveSet(&other.addresses)
	return built(&b)
}

// Intersect returns the addresses in both sets.
func (s Set) Intersect(other Set) Set { return s.Minus(s.Minus(other)) }

// IsEmpty reports whether the set has no address.
func (s Set) IsEmpty() bool { return s.ranges == 0 }

// Equal reports whether both sets have the same addresses.
func (s Set) Equal(other Set) bool { return s.addresses.Equal(&other.addresses) }

// Prefixes returns the fewest prefixes that make up the set, in order.
func (s Set) Prefixes() []netip.Prefix { return s.addresses.Prefixes() }

// maxScatteredBits bounds a wildcard's bits other than its last run, since each of them doubles the prefixes.
const maxScatteredBits = 10

// Wildcard returns the addresses that equal addr in every bit that is clear in the wildcard.
func Wildcard(addr, wildcard netip.Addr) (Set, error) {
	free := binary.BigEndian.Uint32(wildcard.AsSlice())
	fixed := binary.BigEndian.Uint32(addr.AsSlice()) &^ free
	hostBits := bits.TrailingZeros32(^free)
	scattered := free >> hostBits << hostBits
	if bits.OnesCount32(scattered) > maxScatteredBits {
		return Set{}, fmt.Errorf("the wildcard %v needs more than %d prefixes", wildcard, 1<<maxScatteredBits)
	}

	var prefixes []netip.Prefix
	for subset := scattered; ; subset = (subset - 1) & scattered {
		var start [4]byte
		binary.BigEndian.PutUint32(start[:], fixed|subset)
		prefixes = append(prefixes, netip.PrefixFrom(netip.AddrFrom4(start), 32-hostBits))
		if subset == 0 {
			return SetOf(prefixes...), nil
		}
	}
}

// LongestMatches returns for each prefix the addresses for which no other of the prefixes is a longer match.
func LongestMatches(prefixes []netip.Prefix) map[netip.Prefix]Set {
	sorted := slices.Compact(slices.SortedFunc(slices.Values(prefixes), netip.Prefix.Compare))

	inner := map[netip.Prefix][]netip.Prefix{}
	var around []netip.Prefix
	for _, p := range sorted {
		for len(around) > 0 && !around[len(around)-1].Contains(p.Addr()) {
			around = around[:len(around)-1]
		}
		if len(around) > 0 {
			outer := around[len(around)-1]
			inner[outer] = append(inner[outer], p)
		}
		around = append(around, p)
	}

	matches := map[netip.Prefix]Set{}
	for _, p := range sorted {
		matches[p] = SetOf(p).Minus(SetOf(inner[p]...))
	}
	return matches
}

// ParseIPv4 reads an address of the one family that MSDP has.
func ParseIPv4(text string) (addr netip.Addr, ok bool) {
	addr, err := netip.ParseAddr(text)
	return addr, err == nil && addr.Is4()
}

// ParsePrefix reads an IPv4 prefix, or an address alone. As on a router, bits beyond the length are cleared.
func ParsePrefix(text string) (p netip.Prefix, ok bool) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(addr, 32), addr.Is4()
	}
	p, err := netip.ParsePrefix(text)
	return p.Masked(), err == nil && p.Addr().Is4()
}
