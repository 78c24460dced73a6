package wire

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
)

// A Confederation is several member ASes that the outside knows as one (RFC 5065). The zero value is none.
type Confederation struct {
	ID      uint32
	Members []uint32 // sorted, with our own
}

// HasMember reports whether an AS is one of the member ASes.
func (c Confederation) HasMember(asn uint32) bool { return slices.Contains(c.Members, asn) }

// Covers reports whether a number names the confederation or a part of it. RFC 6514 does not say which of the two a PE
// gives as its Source AS.
func (c Confederation) Covers(asn uint32) bool { return c.ID != 0 && asn == c.ID || c.HasMember(asn) }

// A LocalAS is the AS that a speaker is in.
type LocalAS struct {
	ASN           uint32 // in a confederation, the member AS
	Confederation Confederation
}

// publicAS is the number by which other ASes know us.
func (c LocalAS) publicAS() uint32 { return cmp.Or(c.Confederation.ID, c.ASN) }

// IsExternal reports whether an AS is outside our own, and outside our confederation.
func (c LocalAS) IsExternal(asn uint32) bool { return asn != c.ASN && !c.Confederation.HasMember(asn) }

// IsOtherMember reports whether an AS is another member of our confederation.
func (c LocalAS) IsOtherMember(asn uint32) bool {
	return asn != c.ASN && c.Confederation.HasMember(asn)
}

// Towards returns the AS that we are to a peer (RFC 5065 section 4).
func (c LocalAS) Towards(peerAS uint32) uint32 {
	if c.IsExternal(peerAS) {
		return c.publicAS()
	}
	return c.ASN
}

// IsOnPath reports whether a route has been here before (RFC 5065 section 4). The number of a member AS means nothing
// outside the confederation, where another AS may have it too.
func (c LocalAS) IsOnPath(a *Attrs) bool {
	identifierIsNoMember := !c.IsOtherMember(c.publicAS())
	return slices.ContainsFunc(a.asPath(), func(s segment) bool {
		hasIdentifier := slices.Contains(s.asns, c.publicAS())
		if !s.isConfederation() {
			return hasIdentifier
		}
		return slices.Contains(s.asns, c.ASN) || hasIdentifier && identifierIsNoMember
	})
}

func (s segment) isConfederation() bool { return s.kind > segmentSequence }

func (p asPath) hasCrossedMember(asn uint32) bool {
	return slices.ContainsFunc(p, func(s segment) bool { return s.isConfederation() && slices.Contains(s.asns, asn) })
}

// throughMember returns the path as it goes to another member AS (RFC 5065 section 4.1 b).
func (p asPath) throughMember(asn uint32) asPath { return p.prepended(segmentConfedSequence, asn) }

// leaving returns the path with which a route leaves an AS, or the confederation (RFC 4271 section 5.1.2).
func (p asPath) leaving(asn uint32) asPath {
	return p.withoutConfederations().prepended(segmentSequence, asn)
}

// prepended returns a copy that begins with an AS, in a segment of some kind.
func (p asPath) prepended(kind byte, asn uint32) asPath {
	first := segment{kind, []uint32{asn}}
	hasRoom := len(p) > 0 && p[0].kind == kind && len(p[0].asns) < math.MaxUint8
	if hasRoom {
		first.asns = append(first.asns, p[0].asns...)
		p = p[1:]
	}
	return append(asPath{first}, p...)
}

var (
	errPathFromMember  = errors.New("it does not begin with AS_CONFED_SEQUENCE, so the peer does not take us for a member of its confederation")
	errPathFromOutside = errors.New("it has confederation segments, but the peer's AS is not in bgp.confederation_members")
)

// checkSegments applies RFC 5065 section 5.
func (from Sender) checkSegments(path asPath) error {
	beginsInMember := len(path) > 0 && path[0].kind == segmentConfedSequence
	switch {
	case from.OtherMember && !beginsInMember:
		return errPathFromMember
	case from.External && slices.ContainsFunc(path, segment.isConfederation):
		return errPathFromOutside
	}
	return nil
}

// distance stands in for the interior cost: it grows with each session that a route crosses after its first member AS.
// Without it two border routers could each prefer the other's path, withdraw their own, and start again.
func (from Sender) distance(path asPath) uint8 {
	members := 0
	for _, s := range path {
		if s.isConfederation() {
			members += len(s.asns)
		}
	}
	sessions := 2 * members
	if from.OtherMember {
		sessions--
	}
	return uint8(min(max(sessions, 0), math.MaxUint8))
}

var segmentForms = [...]string{segmentSet: "{%s}", segmentSequence: "%s", segmentConfedSequence: "(%s)", segmentConfedSet: "[%s]"}

// ASPath returns the AS path as routers print it, with the member ASes in brackets.
func (a *Attrs) ASPath() string {
	var parts []string
	for _, s := range a.asPath() {
		numbers := strings.Trim(fmt.Sprint(s.asns), "[]")
		parts = append(parts, fmt.Sprintf(segmentForms[s.kind], numbers))
	}
	return strings.Join(parts, " ")
}
