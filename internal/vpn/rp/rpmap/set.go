package rpmap

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

// A Set maps groups to RPs. It never changes. The zero value is empty.
type Set struct {
	choices []choice // by range
	byGroup bart.Table[*choice]
	rps     map[netip.Addr]bool
	hasIPv6 bool
}

// A choice is the equally good RPs of one range. It has none if the range is not for sparse mode.
type choice struct {
	groups       netip.Prefix
	rps          []netip.Addr
	hashMaskBits int // zero unless there are several
}

func (c choice) equal(other choice) bool {
	return c.groups == other.groups && c.hashMaskBits == other.hashMaskBits && slices.Equal(c.rps, other.rps)
}

// comparePreference orders the mappings of one range. Those that are equal share it by the hash.
func comparePreference(a, b *Mapping) int {
	order := cmp.Or(
		cmp.Compare(a.Origin, b.Origin),
		b.Zone.Bits()-a.Zone.Bits(), // the smallest scope zone
		a.Zone.Compare(b.Zone),
		cmp.Compare(a.Priority, b.Priority),
	)
	if order == 0 && a.Origin == FromAutoRP {
		return b.From.Compare(a.From) // the agents themselves yield to the highest address
	}
	return order
}

// successor returns the set for the result of Table.Mappings, which is s itself if that maps every group alike.
func (s *Set) successor(sorted []Mapping) *Set {
	choices := choose(sorted)
	if slices.EqualFunc(choices, s.choices, choice.equal) {
		return s
	}

	next := &Set{choices: choices, rps: map[netip.Addr]bool{}}
	for i, c := range choices {
		next.byGroup.Insert(c.groups, &choices[i])
		for _, rp := range c.rps {
			next.rps[rp] = true
			next.hasIPv6 = next.hasIPv6 || rp.Is6()
		}
	}
	return next
}

func choose(sorted []Mapping) (choices []choice) {
	var best *Mapping
	for i := range sorted {
		m := &sorted[i]
		if best == nil || m.Groups != best.Groups {
			best = m
			choices = append(choices, choice{groups: m.Groups})
		}
		// A range of another mode still hides a wider one (RFC 5059 section 3.6).
		if m.Mode != Sparse || comparePreference(best, m) != 0 {
			continue
		}
		c := &choices[len(choices)-1]
		c.rps = append(c.rps, m.RP)
		if len(c.rps) > 1 {
			c.hashMaskBits = m.HashMaskBits
		}
	}
	return choices
}

// RPFor maps a group as RFC 7761 section 4.7.1 says: by the longest range, the best priority, and then the hash.
func (s *Set) RPFor(group netip.Addr) (rp netip.Addr, ok bool) {
	c, found := s.byGroup.Lookup(group)
	if !found || len(c.rps) == 0 {
		return rp, false
	}

	masked := digest(netip.PrefixFrom(group, c.hashMaskBits).Masked().Addr())
	return slices.MaxFunc(c.rps, func(a, b netip.Addr) int {
		return cmp.Or(cmp.Compare(hash(masked, digest(a)), hash(masked, digest(b))), a.Compare(b))
	}), true
}

// RangeFor returns the range that decides for a group, or the invalid prefix.
func (s *Set) RangeFor(group netip.Addr) netip.Prefix {
	c, found := s.byGroup.Lookup(group)
	if !found {
		return netip.Prefix{}
	}
	return c.groups
}

// HasRP reports whether some range has this RP among its best.
func (s *Set) HasRP(addr netip.Addr) bool { return s.rps[addr] }

// HasIPv6 reports whether some IPv6 range has an RP.
func (s *Set) HasIPv6() bool { return s.hasIPv6 }

// hash is that of RFC 7761 section 4.7.2.
func hash(maskedGroup, rp uint32) uint32 {
	const multiplier, increment = 1103515245, 12345
	return (multiplier*((multiplier*maskedGroup+increment)^rp) + increment) % (1 << 31)
}

// digest folds an address into 32 bits.
func digest(addr netip.Addr) (folded uint32) {
	if addr.Is4() {
		b := addr.As4()
		return binary.BigEndian.Uint32(b[:])
	}
	b := addr.As16()
	for i := 0; i < len(b); i += 4 {
		folded ^= binary.BigEndian.Uint32(b[i:])
	}
	return folded
}
