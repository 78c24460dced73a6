package rpmap

import (
	"fmt"
	"net/netip"
	"time"
)

const (
	familyIPv4 = 1
	familyIPv6 = 2

	bidirBit     = 0x80
	scopeZoneBit = 0x01

	// ipv6ScopeBits is how much of an IPv6 group it takes to tell its scope.
	ipv6ScopeBits = 16
)

// A Bootstrap is what follows the PIM header in one fragment of a Bootstrap message (RFC 5059 section 4.1).
type Bootstrap struct {
	Tag          uint16 // the same in all fragments of a message
	HashMaskBits int
	Priority     uint8 // the highest wins
	BSR          netip.Addr
	Ranges       []Range
}

// A Range is some groups and their candidate RPs.
type Range struct {
	Groups           netip.Prefix
	Bidir, ScopeZone bool
	Total            int // of RPs, in all fragments together
	RPs              []Candidate
}

// A Candidate is one RP of a Range.
type Candidate struct {
	Address  netip.Addr
	HoldTime time.Duration
	Priority uint8 // the lowest wins
}

// ParseBootstrap decodes the body of a message. All its addresses must be of the family of the packet.
func ParseBootstrap(body []byte, ipv6 bool) (*Bootstrap, error) {
	r := newReader(body, ipv6)
	m := &Bootstrap{Tag: r.Uint16(), HashMaskBits: r.maskLength(), Priority: r.Uint8()}
	r.encoding()
	m.BSR = r.address()
	for !r.HasOnlyPadding() {
		m.Ranges = append(m.Ranges, r.bootstrapRange())
	}

	if !isRoutable(m.BSR) {
		r.Fail(fmt.Errorf("the BSR %v is not a routable unicast address", m.BSR))
	}
	if m.isScoped() && !namesZone(m.Ranges[0].Groups) {
		r.Fail(fmt.Errorf("%v names no scope zone", m.Ranges[0].Groups))
	}
	if r.Err != nil {
		return nil, fmt.Errorf("a Bootstrap message: %w", r.Err)
	}
	return m, nil
}

// encoding reads the two bytes that start each encoded address.
func (r *reader) encoding() {
	want := uint8(familyIPv4)
	if r.addressSize == 16 {
		want = familyIPv6
	}
	family, encoding := r.Uint8(), r.Uint8()
	if family != want || encoding != 0 {
		r.Fail(fmt.Errorf("an address has family %d and encoding %d, and not %d and 0", family, encoding, want))
	}
}

func (r *reader) bootstrapRange() Range {
	r.encoding()
	flags := r.Uint8()
	g := Range{Bidir: flags&bidirBit != 0, ScopeZone: flags&scopeZoneBit != 0, Groups: r.prefix(), Total: int(r.Uint8())}
	here := int(r.Uint8())
	r.Bytes(2) // reserved
	if here > g.Total {
		r.Fail(fmt.Errorf("%v has %d RPs in this fragment, and %d in all", g.Groups, here, g.Total))
	}

	for len(g.RPs) < here && r.Err == nil {
		r.encoding()
		g.RPs = append(g.RPs, Candidate{Address: r.address(), HoldTime: time.Duration(r.Uint16()) * time.Second, Priority: r.Uint8()})
		r.Bytes(1) // reserved
	}
	return g
}

func (m *Bootstrap) isScoped() bool { return len(m.Ranges) > 0 && m.Ranges[0].ScopeZone }

func namesZone(p netip.Prefix) bool {
	return isGroupRange(p) && (p.Addr().Is4() || p.Bits() >= ipv6ScopeBits)
}

// isEmpty is true of a message that only elects its BSR (section 3.1.5).
func (m *Bootstrap) isEmpty() bool {
	onlyNamesZone := len(m.Ranges) == 1 && m.isScoped() && m.Ranges[0].Total == 0
	return len(m.Ranges) == 0 || onlyNamesZone
}

// zone returns the scope zone that the message is for. An IPv6 zone is known by its scope ID alone.
func (m *Bootstrap) zone() zoneID {
	id := zoneID{ipv6: m.BSR.Is6()}
	if !m.isScoped() {
		return id
	}
	id.scope = m.Ranges[0].Groups
	if id.ipv6 {
		scopeID := id.scope.Addr().As16()[1] & 0x0f
		id.scope = netip.PrefixFrom(netip.AddrFrom16([16]byte{0xff, scopeID}), ipv6ScopeBits)
	}
	return id
}
