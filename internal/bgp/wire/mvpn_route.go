package wire

import (
	"bytes"
	"errors"

	"sagw/mvpnsa"
)

// A RouteForm says what can be done with a received MCAST-VPN route whose length field is sound.
type RouteForm uint8

// The forms.
const (
	FormDecoded     RouteForm = iota
	FormOpaque                // a later RFC defines it: of no use to a VPN here, but a reflector passes it on
	FormUnknownType           // discarded, RFC 7606 section 5.4
	FormMalformed             // its fields do not fit its type; it is discarded, and its neighbours are unharmed
)

// The route types for C-multicast mLDP (RFC 7441).
const (
	mldpSPMSI          mvpnsa.RouteType = 0x43
	mldpLeaf           mvpnsa.RouteType = 0x44
	mldpSourceTreeJoin mvpnsa.RouteType = 0x47
)

// An MCAST-VPN route begins with a header and, unless it is a Leaf route, an RD.
const (
	MVPNHeaderSize = 2 // the type and the length
	RDSize         = rdBits / 8
)

func (r *Route) cutMVPN(field []byte) (rest []byte, err error) {
	r.Bytes, rest, err = mvpnsa.Split(field)
	if err != nil {
		return nil, err
	}

	var n mvpnsa.NLRI
	err = n.UnmarshalBinary(r.Bytes)
	switch {
	case errors.Is(err, mvpnsa.ErrUnsupported):
		r.Form = formOfUnsupported(r.Bytes)
	case err != nil && endsInOriginator(n.Type):
		return nil, err // that address has no valid length, which spoils the whole attribute (RFC 6515 section 2)
	case err != nil:
		r.Form = FormMalformed
	case n.Type == mvpnsa.Leaf && !isSoundKey([]byte(n.RouteKey)):
		r.Form = FormMalformed
	case n.Group.IsValid(): // the address's length names its family, whichever AFI it came under
		r.Family = MVPN4.For(n.Group)
	}
	return rest, nil
}

func endsInOriginator(kind mvpnsa.RouteType) bool {
	return kind == mvpnsa.IntraASIPMSI || kind == mvpnsa.SPMSI || kind == mvpnsa.Leaf
}

// isSoundKey reports whether the key of a Leaf route is a route that we would take.
func isSoundKey(key []byte) bool {
	var n mvpnsa.NLRI
	err := n.UnmarshalBinary(key)
	if errors.Is(err, mvpnsa.ErrUnsupported) {
		return formOfUnsupported(key) == FormOpaque
	}
	return err == nil
}

// formOfUnsupported sorts the routes that are outside RFC 6514 and RFC 6625.
func formOfUnsupported(route []byte) RouteForm {
	body := route[MVPNHeaderSize:]
	switch mvpnsa.RouteType(route[0]) {
	case mldpSPMSI, mldpLeaf, mldpSourceTreeJoin:
		return FormOpaque
	case mvpnsa.SPMSI:
		return formOfOddSPMSI(body)
	case mvpnsa.Leaf:
		return formOfOddLeaf(body)
	case mvpnsa.SourceActive, mvpnsa.SharedTreeJoin, mvpnsa.SourceTreeJoin:
		return FormMalformed // an address is neither IPv4, IPv6 nor a wildcard
	}
	return FormUnknownType
}

// formOfOddSPMSI accepts the wildcard for all BIDIR-PIM groups: no source, and a group of one zero byte (RFC 7582).
func formOfOddSPMSI(body []byte) RouteForm {
	afterRD := body[min(RDSize, len(body)):]
	originator, isWildcard := bytes.CutPrefix(afterRD, []byte{0, 8, 0})
	isAddress := len(originator) == 4 || len(originator) == 16
	if isWildcard && isAddress {
		return FormOpaque
	}
	return FormMalformed
}

// formOfOddLeaf accepts a Leaf route for global table multicast, whose key starts with an RD of all zeros or all ones
// and not with a route type (RFC 7524).
func formOfOddLeaf(body []byte) RouteForm {
	const shortest = RDSize + 1 + 1 + 4 + 4 // the lengths of source and group, the ingress PE and the originator
	isGlobal := bytes.HasPrefix(body, make([]byte, RDSize)) || bytes.HasPrefix(body, bytes.Repeat([]byte{0xff}, RDSize))
	switch {
	case !isGlobal:
		return FormUnknownType
	case len(body) < shortest:
		return FormMalformed
	}
	return FormOpaque
}
