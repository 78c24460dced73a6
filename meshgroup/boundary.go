package meshgroup

import "net/netip"

// MayCross reports whether Config.Boundary lets a flow cross the core. With an invalid source, it answers for the sources
// that no rule names.
func (t *Table) MayCross(sg SG) bool { return t.boundary.permits(sg) }

// A boundary is asked about every source, and seldom denies one. It knows, without a pass over its rules, that it permits
// most groups.
type boundary struct {
	rules            Filter
	denied4, denied6 leadingBytes
}

func (b *boundary) permits(sg SG) bool {
	return !b.mayDeny(sg.Group) || b.rules.Permits(sg, netip.Addr{})
}

// leadingBytes holds the values that each of the first four bytes has in any of some addresses.
type leadingBytes [4]byteSet

func newBoundary(rules Filter) boundary {
	b := boundary{rules: rules}
	for i := range rules {
		if rules[i].Deny {
			b.addDenied(rules[i].Groups)
		}
	}
	return b
}

func (b *boundary) addDenied(groups []netip.Prefix) {
	if len(groups) == 0 {
		b.denied4.add([4]byte{}, 0)
		b.denied6.add([4]byte{}, 0)
	}
	for _, prefix := range groups {
		if prefix.IsValid() {
			denied, first := b.lookUp(prefix.Masked().Addr())
			denied.add(first, prefix.Bits())
		}
	}
}

// lookUp returns the set for a group's family, and the group's own leading bytes.
func (b *boundary) lookUp(group netip.Addr) (*leadingBytes, [4]byte) {
	if group.Is4() {
		return &b.denied4, group.As4()
	}
	all := group.As16()
	return &b.denied6, [4]byte(all[:])
}

// mayDeny is true for every group that a rule denies, and for a few others.
func (b *boundary) mayDeny(group netip.Addr) bool {
	denied, first := b.lookUp(group)
	return denied[0].has(first[0]) && denied[1].has(first[1]) && denied[2].has(first[2]) && denied[3].has(first[3])
}

// add takes the addresses of a prefix, by the first of them.
func (l *leadingBytes) add(first [4]byte, bits int) {
	for i := range l {
		fixedBits := min(max(bits-8*i, 0), 8)
		l[i].addRange(int(first[i]), 256>>fixedBits)
	}
}

// A byteSet has one bit for each value.
type byteSet [4]uint64

func (s *byteSet) has(value byte) bool { return s[value/64]&(1<<(value%64)) != 0 }

// addRange takes a count that is a power of two, and a first value that is a multiple of it.
func (s *byteSet) addRange(first, count int) {
	run := ^uint64(0) >> max(64-count, 0)
	for value := first; value < first+count; value += 64 {
		s[value/64] |= run << (value % 64)
	}
}
