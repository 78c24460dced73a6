package meshgroup

import "net/netip"

// MayCross reports whether Config.Boundary lets a flow cross the core. With an invalid source, it answers for the sources
// that no rule names.
func (t *Table) MayCross(sg SG) bool { return t.boundary.permits(sg) }

// A boundary is asked about every source, and seldom denies one. It holds a Filter until it is first asked, and from then
// on a screenedFilter, so that an idle VPN pays for no screen.
type boundary struct {
	filter interface{ Permits(SG, netip.Addr) bool }
}

func (b *boundary) permits(sg SG) bool {
	screened, isScreened := b.filter.(*screenedFilter)
	if !isScreened {
		rules, _ := b.filter.(Filter) // the zero boundary has none
		screened = screen(rules)
		b.filter = screened
	}
	return !screened.mayDeny(sg.Group) || screened.Permits(sg, netip.Addr{})
}

// A screenedFilter knows, without a pass over its rules, that it permits most groups.
type screenedFilter struct {
	Filter
	denied4, denied6 leadingBytes
}

// leadingBytes holds the values that each of the first four bytes has in any of some addresses.
type leadingBytes [4]byteSet

func screen(rules Filter) *screenedFilter {
	f := &screenedFilter{Filter: rules}
	for i := range rules {
		if rules[i].Deny {
			f.addDenied(rules[i].Groups)
		}
	}
	return f
}

func (f *screenedFilter) addDenied(groups []netip.Prefix) {
	if len(groups) == 0 {
		f.denied4.add([4]byte{}, 0)
		f.denied6.add([4]byte{}, 0)
	}
	for _, prefix := range groups {
		if prefix.IsValid() {
			denied, first := f.lookUp(prefix.Masked().Addr())
			denied.add(first, prefix.Bits())
		}
	}
}

// lookUp returns the set for a group's family, and the group's own leading bytes.
func (f *screenedFilter) lookUp(group netip.Addr) (*leadingBytes, [4]byte) {
	if group.Is4() {
		return &f.denied4, group.As4()
	}
	all := group.As16()
	return &f.denied6, [4]byte(all[:])
}

// mayDeny is true for every group that a rule denies, and for a few others.
func (f *screenedFilter) mayDeny(group netip.Addr) bool {
	denied, b := f.lookUp(group)
	return denied[0].has(b[0]) && denied[1].has(b[1]) && denied[2].has(b[2]) && denied[3].has(b[3])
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
