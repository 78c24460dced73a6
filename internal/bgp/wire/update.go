package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
)

// An Update is a received UPDATE, taken apart as far as can be without reading the shared attributes. Its slices point
// into memory that the next Parse reuses.
type Update struct {
	Withdrawn []Route
	Reached   []Route // from MP_REACH_NLRI
	Classic   []Route // from the NLRI field, with the NEXT_HOP attribute
	NextHop   netip.Addr
	Attrs     []byte // all but the two MP attributes
	Malformed error  // the routes must be taken as withdrawn
	EndOfRIB  Families
	Unagreed  bool // it had routes of a family that the session lacks

	body []byte // a copy, since routes are rewritten in place and the log needs the original
}

func errUpdate(subcode uint8, err error) error { return Notify(CodeUpdate, subcode, nil, err.Error()) }

// Parse returns an error only where RFC 7606 leaves no choice but to reset the session.
func (u *Update) Parse(message []byte, agreed Families) (err error) {
	body := append(u.body[:0], message[headerSize:]...)
	*u = Update{body: body, Withdrawn: u.Withdrawn[:0], Reached: u.Reached[:0], Classic: u.Classic[:0], Attrs: u.Attrs[:0]}
	withdrawn, rest, ok := cutCounted(body)
	var attrs, nlri []byte
	if ok {
		attrs, nlri, ok = cutCounted(rest)
	}
	if !ok {
		return errUpdate(SubMalformedAttributes, errors.New("the withdrawn routes or attributes overrun the UPDATE"))
	}
	if len(withdrawn)+len(attrs)+len(nlri) == 0 {
		u.EndOfRIB = u.EndOfRIB.With(Unicast4)
		return nil
	}
	u.Withdrawn, err = u.split(u.Withdrawn, Unicast4, withdrawn, agreed)
	if err == nil {
		u.Classic, err = u.split(u.Classic, Unicast4, nlri, agreed)
	}
	if err != nil {
		return errUpdate(SubInvalidNetwork, err)
	}
	if err := u.parseAttributes(attrs, agreed); err != nil {
		return err
	}
	hasMore := len(withdrawn)+len(nlri)+len(u.Attrs) > 0 || u.NextHop.IsValid()
	if hasMore {
		u.EndOfRIB = 0 // routers put an empty MP_UNREACH_NLRI beside other things, too
	}
	return nil
}

// HasMalformedRoute reports whether it announces a route whose fields do not fit its type.
func (u *Update) HasMalformedRoute() bool {
	for i := range u.Reached {
		if u.Reached[i].Form == FormMalformed {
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

func (u *Update) split(routes []Route, f Family, field []byte, agreed Families) ([]Route, error) {
	if !agreed.Has(f) {
		u.Unagreed = u.Unagreed || len(field) > 0
		return routes, nil
	}
	return splitRoutes(routes, f, field, false) // IPv4 unicast has no labels
}

func (u *Update) parseAttributes(b []byte, agreed Families) error {
	var seen [2]bool // MP_REACH_NLRI and MP_UNREACH_NLRI
	for len(b) > 0 {
		attr, rest, ok := cutAttribute(b)
		multiprotocol := attr.code == attrMPReach || attr.code == attrMPUnreach
		switch {
		case !ok:
			// Section 4 treats this as a withdrawal, but that needs the routes, which may lie in what is lost.
			u.Malformed = errors.New("an attribute overruns the attribute list")
			foundRoutes := seen[0] || len(u.Classic) > 0
			if multiprotocol || !foundRoutes {
				return errUpdate(SubMalformedAttributes, u.Malformed)
			}
		case !multiprotocol:
			u.Attrs = append(u.Attrs, b[:len(b)-len(rest)]...)
		case seen[attr.code-attrMPReach]:
			return errUpdate(SubMalformedAttributes, fmt.Errorf("attribute %d appears twice", attr.code))
		default:
			seen[attr.code-attrMPReach] = true
			if err := u.parseMultiprotocol(attr, agreed); err != nil {
				return errUpdate(SubOptionalAttribute, fmt.Errorf("attribute %d: %w", attr.code, err))
			}
		}
		b = rest
	}
	return nil
}

func (u *Update) parseMultiprotocol(attr attribute, agreed Families) (err error) {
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
		u.Unagreed = u.Unagreed || len(v) > 3
	case attr.code == attrMPReach:
		hopSize := int(v[3])
		u.NextHop, err = parseNextHop(f, v[4:4+hopSize])
		if err != nil {
			return err
		}
		u.Reached, err = splitRoutes(u.Reached, f, v[5+hopSize:], false)
	case len(v) == 3:
		u.EndOfRIB = u.EndOfRIB.With(f)
	default:
		u.Withdrawn, err = splitRoutes(u.Withdrawn, f, v[3:], true)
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

// CheckAttrsWithoutRoutes fails if an UPDATE has bad attributes and no routes, which may then have been missed (RFC 7606
// section 5.2).
func (u *Update) CheckAttrsWithoutRoutes(from Sender) error {
	hasRoutes := len(u.Reached)+len(u.Classic)+len(u.Withdrawn) > 0 || u.Unagreed
	if hasRoutes || len(u.Attrs) == 0 {
		return nil
	}
	encoded := EncodedAttrs{Bytes: u.Attrs, NextHop: netip.IPv4Unspecified()}
	bad := encoded.Parse(from, nil).Withdraw
	if bad == nil || errors.Is(bad, errMissingAttribute) {
		return nil
	}
	return errUpdate(SubMalformedAttributes, bad)
}
