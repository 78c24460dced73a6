package bgp

import (
	"encoding/binary"
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/rpec"
)

// A membership is an RT Constraint NLRI (RFC 4684 section 4): a length in bits, an origin AS and a route target.
type membership [1 + wire.MembershipBits/8]byte

type memberships map[membership]struct{}

// defaultMembership has a length of zero.
var defaultMembership membership

func membershipOf(asn uint32, target rpec.Community) membership {
	return membership(target.Append(binary.BigEndian.AppendUint32([]byte{wire.MembershipBits}, asn)))
}

func (m *membership) bytes() []byte { return m[:1+(m[0]+7)/8] }

// A targetRange is the route targets that agree in all but their last few bits.
type targetRange struct {
	prefix uint64
	spare  int
}

func rangeOf(target uint64, spare int) targetRange { return targetRange{target >> spare, spare} }

// A constraint is the RT Constraint state of one session, in both directions. The table's lock guards it.
type constraint struct {
	received memberships
	ranges   map[targetRange]int // how many memberships, from different ASes, name each
	bySpare  [65]int             // how many there are of each size
	complete bool                // the peer's End-of-RIB has come, or will be waited for no longer
	listed   chan struct{}       // receives at that End-of-RIB

	requests requests
}

func newConstraint(nextHop netip.Addr) *constraint {
	return &constraint{received: memberships{}, ranges: map[targetRange]int{}, listed: make(chan struct{}, 1), requests: newRequests(nextHop)}
}

// set adds or removes one of the peer's memberships.
func (c *constraint) set(route *wire.Route, present bool) error {
	var m membership
	copy(m[:], route.Bytes)
	_, known := c.received[m]
	if known == present {
		return nil
	}

	change := +1
	if present {
		c.received[m] = struct{}{}
	} else {
		delete(c.received, m)
		change = -1
	}
	r := rangeOf(binary.BigEndian.Uint64(m[5:]), min(64, wire.MembershipBits-int(m[0])))
	c.bySpare[r.spare] += change
	c.ranges[r] += change
	if c.ranges[r] == 0 {
		delete(c.ranges, r)
	}

	if len(c.received) > maxMemberships {
		return errMaxMemberships
	}
	return nil
}

// wants reports whether the peer has asked for a route. RT Constraint can name neither an IPv6 target nor the lack of
// any (RFC 7716 section 2.2), so such routes always go.
func (c *constraint) wants(attrs *wire.Attrs) bool {
	constrained := false
	for _, community := range attrs.Communities {
		if !community.IsTarget() {
			continue
		}
		if community.Wide() {
			return true
		}
		constrained = true
		var b [rpec.Size]byte
		target := binary.BigEndian.Uint64(community.Append(b[:0]))
		for spare, count := range &c.bySpare {
			if count > 0 && c.ranges[rangeOf(target, spare)] > 0 {
				return true
			}
		}
	}
	return !constrained
}
