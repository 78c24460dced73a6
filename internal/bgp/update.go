package bgp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
)

// An update is a received UPDATE, taken apart as far as can be without reading the shared attributes. Its slices point
// into the message and are reused.
type update struct {
	withdrawn []wireRoute
	reached   []wireRoute // from MP_REACH_NLRI
	classic   []wireRoute // from the NLRI field, with the NEXT_HOP attribute
	nextHop   netip.Addr
	attrs     []byte // all but the two MP attributes
	malformed error  // the routes must be taken as withdrawn
	endOfRIB  Families
	unagreed  bool // it had routes of a family that the session lacks
}

func errUpdate(subcode uint8, err error) error { return fail(codeUpdate, subcode, nil, err.Error()) }

// parse returns an error only where RFC 7606 leaves no choice but to reset the session. It overwrites parts of body.
func (u *update) parse(body []byte, agreed Families) (err error) {
	*u = update{withdrawn: u.withdrawn[:0], reached: u.reached[:0], classic: u.classic[:0], attrs: u.attrs[:0]}
	withdrawn, rest, ok := cutCounted(body)
	var attrs, nlri []byte
	if ok {
		attrs, nlri, ok = cutCounted(rest)
	}
	if !ok {
		return errUpdate(subMalformedAttributes, errors.New("the withdrawn routes or attributes overrun the UPDATE"))
	}
	if len(withdrawn)+len(attrs)+len(nlri) == 0 {
		u.endOfRIB = u.endOfRIB.With(Unicast4)
		return nil
	}
	u.withdrawn, err = u.split(u.withdrawn, Unicast4, withdrawn, agreed)
	if err == nil {
		u.classic, err = u.split(u.classic, Unicast4, nlri, agreed)
	}
	if err != nil {
		return errUpdate(subInvalidNetwork, err)
	}
	if err := u.parseAttributes(attrs, agreed); err != nil {
		return err
	}
	hasMore := len(withdrawn)+len(nlri)+len(u.attrs) > 0 || u.nextHop.IsValid()
	if hasMore {
		u.endOfRIB = 0 // routers put an empty MP_UNREACH_NLRI beside other things, too
	}
	return nil
}

func (u *update) hasMalformedRoute() bool {
	for i := range u.reached {
		if u.reached[i].form == formMalformed {
			return true
		}
	}
	return false
}

func cutCounted(b []byte) (field, rest []byte, ok bool) {
	if len(b) < 2 || len(b) < 2+int(binary.BigEndian.Uint16(b)) {
		return nil, nil, false
	}
	size := 2 + int(binary.BigEndian.Uint16(b))
	return b[2:size], b[size:], true
}

func (u *update) split(routes []wireRoute, f Family, field []byte, agreed Families) ([]wireRoute, error) {
	if !agreed.Has(f) {
		u.unagreed = u.unagreed || len(field) > 0
		return routes, nil
	}
	return splitRoutes(routes, f, field, false) // IPv4 unicast has no labels
}

func (u *update) parseAttributes(b []byte, agreed Families) error {
	var seen [2]bool // MP_REACH_NLRI and MP_UNREACH_NLRI
	for len(b) > 0 {
		attr, rest, ok := cutAttribute(b)
		multiprotocol := attr.code == attrMPReach || attr.code == attrMPUnreach
		switch {
		case !ok:
			// Section 4 treats this as a withdrawal, but that needs the routes, which may lie in what is lost.
			u.malformed = errors.New("an attribute overruns the attribute list")
			foundRoutes := seen[0] || len(u.classic) > 0
			if multiprotocol || !foundRoutes {
				return errUpdate(subMalformedAttributes, u.malformed)
			}
		case !multiprotocol:
			u.attrs = append(u.attrs, b[:len(b)-len(rest)]...)
		case seen[attr.code-attrMPReach]:
			return errUpdate(subMalformedAttributes, fmt.Errorf("attribute %d appears twice", attr.code))
		default:
			seen[attr.code-attrMPReach] = true
			if err := u.parseMultiprotocol(attr, agreed); err != nil {
				return errUpdate(subOptionalAttribute, fmt.Errorf("attribute %d: %w", attr.code, err))
			}
		}
		b = rest
	}
	return nil
}

func (u *update) parseMultiprotocol(attr attribute, agreed Families) (err error) {
	v := attr.value
	if attr.flags&optionalTransitive != flagOptional {
		return fmt.Errorf("flags %#02x are wrong", attr.flags) // RFC 7606 section 5.3
	}
	holdsNextHop := len(v) >= 5 && len(v) >= 5+int(v[3])
	if len(v) < 3 || attr.code == attrMPReach && !holdsNextHop {
		return errLength(attr)
	}

	f, known := findFamily(binary.BigEndian.Uint16(v), v[2])
	switch {
	case !known || !agreed.Has(f):
		u.unagreed = u.unagreed || len(v) > 3
	case attr.code == attrMPReach:
		hopSize := int(v[3])
		u.nextHop, err = parseNextHop(f, v[4:4+hopSize])
		if err != nil {
			return err
		}
		u.reached, err = splitRoutes(u.reached, f, v[5+hopSize:], false)
	case len(v) == 3:
		u.endOfRIB = u.endOfRIB.With(f)
	default:
		u.withdrawn, err = splitRoutes(u.withdrawn, f, v[3:], true)
	}
	return err
}

// parseNextHop takes the address family from the length (RFC 6515 section 2, RFC 8950 section 3).
func parseNextHop(f Family, b []byte) (netip.Addr, error) {
	size := len(b)
	if familyTable[f].rd && (size == 12 || size == 24 || size == 48) {
		b = b[rdBits/8 : min(size, 24)]
	} else if size == 32 && !f.IsMVPN() {
		b = b[:16] // the link-local address follows
	}
	addr, ok := netip.AddrFromSlice(b)
	if !ok {
		return addr, fmt.Errorf("a next hop of %d bytes is wrong for %s", size, f)
	}
	return addr.Unmap(), nil
}
