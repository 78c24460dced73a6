package wire

import (
	"iter"
	"net/netip"
	"strings"
)

// A Family is an AFI and SAFI that the speaker knows.
type Family uint8

// The families. Each IPv6 one follows its IPv4 counterpart.
const (
	MVPN4 Family = iota
	MVPN6
	VPN4
	VPN6
	VPNMulticast4
	VPNMulticast6
	Unicast4
	Unicast6
	Multicast4
	Multicast6
	Labeled4
	Labeled6
	RTConstraint
	FamilyCount
)

const (
	afiIPv4 = 1
	afiIPv6 = 2
)

type familyInfo struct {
	name      string
	afi       uint16
	safi      uint8
	rd, label bool // what precedes the prefix in its NLRI
}

var familyTable = [FamilyCount]familyInfo{
	MVPN4:         {"ipv4_mvpn", afiIPv4, 5, false, false},
	MVPN6:         {"ipv6_mvpn", afiIPv6, 5, false, false},
	VPN4:          {"ipv4_vpn", afiIPv4, 128, true, true},
	VPN6:          {"ipv6_vpn", afiIPv6, 128, true, true},
	VPNMulticast4: {"ipv4_vpn_multicast", afiIPv4, 129, true, false}, // no label, RFC 6514 section 10
	VPNMulticast6: {"ipv6_vpn_multicast", afiIPv6, 129, true, false},
	Unicast4:      {"ipv4_unicast", afiIPv4, 1, false, false},
	Unicast6:      {"ipv6_unicast", afiIPv6, 1, false, false},
	Multicast4:    {"ipv4_multicast", afiIPv4, 2, false, false},
	Multicast6:    {"ipv6_multicast", afiIPv6, 2, false, false},
	Labeled4:      {"ipv4_labeled", afiIPv4, 4, false, true},
	Labeled6:      {"ipv6_labeled", afiIPv6, 4, false, true},
	RTConstraint:  {"rt_constraint", afiIPv4, 132, false, false},
}

func findFamily(afi uint16, safi uint8) (Family, bool) {
	for f := range FamilyCount {
		if familyTable[f].afi == afi && familyTable[f].safi == safi {
			return f, true
		}
	}
	return 0, false
}

func (f Family) String() string { return familyTable[f].name }

// For returns f, an IPv4 family, or its IPv6 counterpart if addr is IPv6.
func (f Family) For(addr netip.Addr) Family {
	if addr.Is6() {
		return f + 1
	}
	return f
}

// SAFI returns the number by which routers know the family.
func (f Family) SAFI() uint8 { return familyTable[f].safi }

// IsMVPN reports whether the family is MCAST-VPN.
func (f Family) IsMVPN() bool { return MVPNFamilies.Has(f) }

// ForMulticastOnly reports whether the family's prefixes serve upstream selection and not unicast forwarding.
func (f Family) ForMulticastOnly() bool {
	return familyTable[f].safi == 2 || familyTable[f].safi == 129
}

func (f Family) appendCodes(b []byte) []byte {
	return append(b, 0, byte(familyTable[f].afi), familyTable[f].safi)
}

// appendPaddedCodes leaves a zero byte between the AFI and the SAFI, as capabilities and ROUTE-REFRESH have it.
func (f Family) appendPaddedCodes(b []byte) []byte {
	return append(b, 0, byte(familyTable[f].afi), 0, familyTable[f].safi)
}

// Families is a set of families.
type Families uint16

// The families by purpose.
const (
	MVPNFamilies   Families = 1<<MVPN4 | 1<<MVPN6
	VPNFamilies    Families = 1<<VPN4 | 1<<VPN6 | 1<<VPNMulticast4 | 1<<VPNMulticast6
	GlobalFamilies Families = 1<<Unicast4 | 1<<Unicast6 | 1<<Multicast4 | 1<<Multicast6 | 1<<Labeled4 | 1<<Labeled6

	// IPv4PrefixFamilies need the consent of a peer for an IPv6 next hop (RFC 8950).
	IPv4PrefixFamilies Families = 1<<VPN4 | 1<<VPNMulticast4 | 1<<Unicast4 | 1<<Multicast4 | 1<<Labeled4

	AllFamilies Families = 1<<FamilyCount - 1
)

// Has reports whether f is in the set.
func (s Families) Has(f Family) bool { return s&(1<<f) != 0 }

// With returns the set with f added.
func (s Families) With(f Family) Families { return s | 1<<f }

// All yields the members.
func (s Families) All() iter.Seq[Family] {
	return func(yield func(Family) bool) {
		for f := range FamilyCount {
			if s.Has(f) && !yield(f) {
				return
			}
		}
	}
}

// Names returns the members' names.
func (s Families) Names() []string {
	names := []string{}
	for f := range s.All() {
		names = append(names, f.String())
	}
	return names
}

func (s Families) String() string { return strings.Join(s.Names(), ",") }
