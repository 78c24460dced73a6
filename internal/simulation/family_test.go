package simulation

import (
	"net/netip"
	"slices"

	"sagw/internal/mcast"
	"sagw/internal/vpn/site"
)

// A family is one of a customer's two. The address plan is written in IPv4, and the IPv6 one follows from it.
type family int

const (
	ipv4 family = iota
	ipv6
)

func familyOf(addr netip.Addr) family { return either(addr.Is6(), ipv6, ipv4) }

func familyOfSocket(socket site.Socket) family { return either(socket.IPv6, ipv6, ipv4) }

func (l *layout) families() []family {
	return either(l.isDualStack, []family{ipv4, ipv6}, []family{ipv4})
}

// address turns 10.1.2.3 into 2001:db8:a01:2::3, 239.0.0.1 into ff0e::ef00:1, and 232.0.0.1 into ff3e::e800:1.
func (f family) address(planned netip.Addr) netip.Addr {
	b := planned.As4()
	switch {
	case f == ipv4:
		return planned
	case planned.IsMulticast():
		flagsAndScope := either[byte](mcast.IsInSSMRange(planned), 0x3e, 0x0e)
		return netip.AddrFrom16([16]byte{0xff, flagsAndScope, 12: b[0], b[1], b[2], b[3]})
	}
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, b[0], b[1], 0, b[2], 15: b[3]})
}

// onLink returns the address from which PIM, IGMP and MLD are spoken, which in IPv6 is link-local.
func (f family) onLink(planned netip.Addr) netip.Addr {
	b := planned.As4()
	return either(f == ipv4, planned, netip.AddrFrom16([16]byte{0xfe, 0x80, 13: b[2], 15: b[3]}))
}

// prefix takes the default route, a site's /16 or a LAN's /24.
func (f family) prefix(planned netip.Prefix) netip.Prefix {
	bits := either(f == ipv4, planned.Bits(), map[int]int{0: 0, 16: 48, 24: 64}[planned.Bits()])
	return netip.PrefixFrom(f.address(planned.Addr()), bits).Masked()
}

func (f family) flow(source, group netip.Addr) mcast.SG {
	return mcast.SG{Source: f.address(source), Group: f.address(group)}
}

// label keeps the checks of IPv6 apart in the tally, so that those of IPv4 cannot stand in for them.
func (f family) label(kind string) string { return either(f == ipv6, "IPv6 "+kind, kind) }

// labelFor also keeps IPv6's source-specific flows apart from its any-source ones.
func labelFor(sg mcast.SG, kind string) string {
	if familyOf(sg.Group) == ipv4 {
		return kind
	}
	return ipv6.label(either(mcast.IsInSSMRange(sg.Group), "SSM ", "ASM ") + kind)
}

// flowsIn returns those of one family that a ledger holds now.
func (f family) flowsIn(l *ledger[mcast.SG]) []mcast.SG {
	return slices.DeleteFunc(l.keys(), func(sg mcast.SG) bool { return familyOf(sg.Group) != f })
}
