package rtc

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"sagw/internal/bgp/wire"
	"sagw/rpec"
)

const (
	// maxMemberships is how many targets a peer may ask for.
	maxMemberships = 500_000
	// maxListedMemberships is the most that are worth reading out to an operator.
	maxListedMemberships = 16
)

var errMaxMemberships = &wire.Notification{
	Code: wire.CodeCease, Subcode: wire.SubMaxPrefixes,
	Detail: fmt.Sprintf("the peer sent more than %d RT Constraint routes", maxMemberships),
	Fix:    "set bgp.peer.rt_constraint = false",
}

// A targetRange is the route targets that agree in all but their last few bits.
type targetRange struct {
	prefix uint64
	spare  int
}

func rangeOf(target uint64, spare int) targetRange { return targetRange{target >> spare, spare} }

// A Filter is what a peer has asked us for in one session.
type Filter struct {
	received memberships
	ranges   map[targetRange]int // how many memberships, from different ASes, name each
	bySpare  [65]int             // how many there are of each size
}

func newFilter() *Filter { return &Filter{received: memberships{}, ranges: map[targetRange]int{}} }

// set adds or removes one of the peer's memberships.
func (f *Filter) set(m membership, present bool) error {
	_, known := f.received[m]
	if known == present {
		return nil
	}

	change := +1
	if present {
		f.received[m] = struct{}{}
	} else {
		delete(f.received, m)
		change = -1
	}
	r := rangeOf(binary.BigEndian.Uint64(m[5:]), min(64, wire.MembershipBits-int(m[0])))
	f.bySpare[r.spare] += change
	f.ranges[r] += change
	if f.ranges[r] == 0 {
		delete(f.ranges, r)
	}

	if len(f.received) > maxMemberships {
		return errMaxMemberships
	}
	return nil
}

// Wants reports whether the peer has asked for a route. RT Constraint can name neither an IPv6 target nor the lack of
// any (RFC 7716 section 2.2), so such routes always go.
func (f *Filter) Wants(communities []rpec.Community) bool {
	constrained := false
	for _, community := range communities {
		if !community.IsTarget() {
			continue
		}
		if community.Wide() {
			return true
		}
		constrained = true
		var b [rpec.Size]byte
		target := binary.BigEndian.Uint64(community.Append(b[:0]))
		for spare, count := range &f.bySpare {
			if count > 0 && f.ranges[rangeOf(target, spare)] > 0 {
				return true
			}
		}
	}
	return !constrained
}

// Targets returns the whole route targets that are asked for, in order. It reports false if they are too many to list.
func (f *Filter) Targets() (targets []rpec.Community, listed bool) {
	if len(f.received) > maxListedMemberships {
		return nil, false
	}
	for m := range f.received {
		if m[0] == wire.MembershipBits {
			targets, _ = rpec.Decode(targets, m[len(m)-rpec.Size:], false) // of the right size
		}
	}
	slices.SortFunc(targets, func(a, b rpec.Community) int { return strings.Compare(a.String(), b.String()) })
	return slices.Compact(targets), true
}
