package bgp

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

// publicAS is the number by which other ASes know us.
func (c *Config) publicAS() uint32 { return cmp.Or(c.Confederation.ID, c.ASN) }

// isExternal reports whether an AS is outside our own, and outside our confederation.
func (c *Config) isExternal(asn uint32) bool { return asn != c.ASN && !c.Confederation.HasMember(asn) }

func (c *Config) isOtherMember(asn uint32) bool {
	return asn != c.ASN && c.Confederation.HasMember(asn)
}

// asTowards returns the AS that we are to a peer (RFC 5065 section 4).
func (c *Config) asTowards(peerAS uint32) uint32 {
	if c.isExternal(peerAS) {
		return c.publicAS()
	}
	return c.ASN
}

// isOnPath reports whether a route has been here before (RFC 5065 section 4). The number of a member AS means nothing
// outside the confederation, where another AS may have it too.
func (c *Config) isOnPath(path asPath) bool {
	identifierIsNoMember := !c.isOtherMember(c.publicAS())
	return slices.ContainsFunc(path, func(s segment) bool {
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
func (from sender) checkSegments(path asPath) error {
	beginsInMember := len(path) > 0 && path[0].kind == segmentConfedSequence
	switch {
	case from.otherMember && !beginsInMember:
		return errPathFromMember
	case from.external && slices.ContainsFunc(path, segment.isConfederation):
		return errPathFromOutside
	}
	return nil
}

// distance stands in for the interior cost: it grows with each session that a route crosses after its first member AS.
// Without it two border routers could each prefer the other's path, withdraw their own, and start again.
func (from sender) distance(path asPath) uint8 {
	members := 0
	for _, s := range path {
		if s.isConfederation() {
			members += len(s.asns)
		}
	}
	sessions := 2 * members
	if from.otherMember {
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

// fixForOurAS is for a peer that expects another AS of us. In a confederation we have two.
func (s *session) fixForOurAS() string {
	config, peerAS := &s.peer.speaker.config, s.peer.config.ASN
	fix := fmt.Sprintf("the peer (AS %d) expects another AS than our %d, so set its remote AS for this gateway to %[2]d, or ", peerAS, s.ours.asn)
	switch {
	case config.Confederation.ID == 0 || peerAS == config.ASN:
		return fix + "correct bgp.asn"
	case config.isExternal(peerAS):
		return fix + fmt.Sprintf("add %d to bgp.confederation_members if it is a member AS", peerAS)
	}
	return fix + fmt.Sprintf("take %d out of bgp.confederation_members if it is no member AS", peerAS)
}

// fixForTheirAS is for a peer whose AS is not the one in the config.
func (s *session) fixForTheirAS() string {
	config := &s.peer.speaker.config
	takesUsForOutsider := s.theirs.asn == config.Confederation.ID && config.isOtherMember(s.peer.config.ASN)
	if takesUsForOutsider {
		return fmt.Sprintf("that is the confederation's identifier, so add our AS %d to the member ASes at the other end", config.ASN)
	}
	return fmt.Sprintf("set bgp.peer.asn = %d, or correct the AS at the other end", s.theirs.asn)
}
