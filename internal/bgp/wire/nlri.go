package wire

import (
	"fmt"
	"net/netip"

	"sagw/mvpnsa"
)

// An NLRI names a route: an MCAST-VPN route, or a prefix with, in the VPN families, an RD.
type NLRI struct {
	Family Family
	mvpnsa.NLRI
	Prefix netip.Prefix
}

// MVPN returns the NLRI of an MCAST-VPN route in the family of its group, or in IPv4 if it has none.
func MVPN(route mvpnsa.NLRI) NLRI { return NLRI{Family: MVPN4.For(route.Group), NLRI: route} }

// Subject returns the route itself or, for a Leaf route, the one that it answers. That is zero if it is of no known type.
func Subject(n *mvpnsa.NLRI) (subject mvpnsa.NLRI) {
	if n.Type != mvpnsa.Leaf {
		return *n
	}
	if subject.UnmarshalBinary([]byte(n.RouteKey)) != nil {
		return mvpnsa.NLRI{}
	}
	return subject
}

const rdBits = 64

// MembershipBits is the length of an RT Constraint route that names one whole target.
const MembershipBits = 96

// A Route is a route in its canonical encoding: as on the wire, but without the label and with the bits after the
// prefix cleared. Equal routes have equal bytes.
type Route struct {
	Family Family
	Form   RouteForm
	Label  Label
	Bytes  []byte
}

// AppendCanonical appends the bytes that a Route has.
func (n *NLRI) AppendCanonical(b []byte) ([]byte, error) {
	if n.Family.IsMVPN() {
		return n.AppendBinary(b)
	}
	bits := n.Prefix.Bits()
	if familyTable[n.Family].rd {
		b = append(append(b, byte(bits+rdBits)), n.RD[:]...)
	} else {
		b = append(b, byte(bits))
	}
	return append(b, n.Prefix.Masked().Addr().AsSlice()[:(bits+7)/8]...), nil
}

// DecodeCanonical reads the bytes of a Route. It fails only for an unsupported MCAST-VPN route.
func (n *NLRI) DecodeCanonical(family Family, b []byte) error {
	if n.Family = family; family.IsMVPN() {
		n.Prefix = netip.Prefix{}
		return n.UnmarshalBinary(b)
	}
	n.NLRI = mvpnsa.NLRI{}
	bits, b := int(b[0]), b[1:]
	if familyTable[family].rd {
		n.RD, bits, b = mvpnsa.RD(b), bits-rdBits, b[len(n.RD):]
	}
	var addr [16]byte
	copy(addr[:], b)
	if familyTable[family].afi == afiIPv4 {
		n.Prefix = netip.PrefixFrom(netip.AddrFrom4([4]byte(addr[:])), bits)
	} else {
		n.Prefix = netip.PrefixFrom(netip.AddrFrom16(addr), bits)
	}
	return nil
}

// AppendAsSent appends a route in the form in which it is sent. Its canonical bytes are head and then tail, and a
// label goes between its length and the rest.
func AppendAsSent(b []byte, f Family, head string, tail []byte, l Label) []byte {
	switch {
	case !familyTable[f].label:
	case head != "":
		b = append(b, head[0]+labelBits, l[0], l[1], l[2])
		head = head[1:]
	default:
		b = append(b, tail[0]+labelBits, l[0], l[1], l[2])
		tail = tail[1:]
	}
	return append(append(b, head...), tail...)
}

// firstRouteSize returns the length of the first of some routes that we have encoded.
func (f Family) firstRouteSize(routes []byte) int {
	if f.IsMVPN() {
		return MVPNHeaderSize + int(routes[1])
	}
	return 1 + (int(routes[0])+7)/8
}

// clearLabels gives routes that we have encoded the label of a withdrawal.
func (f Family) clearLabels(routes []byte) {
	for familyTable[f].label && len(routes) > 0 {
		*(*Label)(routes[1:]) = withdrawnLabel
		routes = routes[f.firstRouteSize(routes):]
	}
}

// splitRoutes appends the routes of an NLRI field, rewriting them in place to their canonical form.
func splitRoutes(routes []Route, family Family, field []byte, withdrawn bool) ([]Route, error) {
	for len(field) > 0 {
		r := Route{Family: family}
		var err error
		if family.IsMVPN() {
			field, err = r.cutMVPN(field)
		} else {
			field, err = r.cutPrefix(field, withdrawn)
		}
		if err != nil {
			return routes, fmt.Errorf("%s: %w", family, err)
		}
		routes = append(routes, r)
	}
	return routes, nil
}

func (r *Route) cutPrefix(field []byte, withdrawn bool) (rest []byte, err error) {
	bits := int(field[0])
	size := 1 + (bits+7)/8
	if size > len(field) {
		return nil, fmt.Errorf("a prefix of %d bits overruns the %d bytes left", bits, len(field)-1)
	}
	r.Bytes, rest = field[:size], field[size:]

	labels := 0
	if familyTable[r.Family].label {
		labels = labeledPrefix{r.Family, bits, r.Bytes[1:]}.labelCount(withdrawn)
	}
	if !r.Family.allowsLength(bits - labels*labelBits) {
		return nil, fmt.Errorf("prefix length %d is wrong", bits)
	}
	if labels > 0 {
		r.cutLabels(labels)
	}

	if spare := bits % 8; spare != 0 {
		r.Bytes[len(r.Bytes)-1] &= 0xff << (8 - spare)
	}
	return rest, nil
}

// cutLabels takes the labels out of the route's bytes, and keeps the first.
func (r *Route) cutLabels(count int) {
	r.Label = Label(r.Bytes[1:])
	if count == 1 {
		r.Label[2] |= bottomBit // as it must be sent on, RFC 8277 section 2.2
	}
	bits := int(r.Bytes[0]) - count*labelBits
	r.Bytes = r.Bytes[count*labelSize:]
	r.Bytes[0] = byte(bits)
}

// allowsLength reports whether a prefix of the family may have so many bits, with its RD and without labels.
func (f Family) allowsLength(bits int) bool {
	info := &familyTable[f]
	if f == RTConstraint {
		return bits == 0 || bits >= 32 && bits <= MembershipBits // RFC 4684 section 4
	}
	if info.rd {
		bits -= rdBits
	}
	longest := 32
	if info.afi == afiIPv6 {
		longest = 128
	}
	return bits >= 0 && bits <= longest
}

// IsJoin reports whether routes of a type are C-multicast routes.
func IsJoin(kind mvpnsa.RouteType) bool {
	return kind == mvpnsa.SourceTreeJoin || kind == mvpnsa.SharedTreeJoin
}

// IsRequest reports whether routes of a type answer another route, and so name a PE and no VPN.
func IsRequest(kind mvpnsa.RouteType) bool { return IsJoin(kind) || kind == mvpnsa.Leaf }
