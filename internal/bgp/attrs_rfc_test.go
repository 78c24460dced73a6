package bgp

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"sagw/internal/drop"
)

// RFC 6514 section 8.
//
//rfc:6514 [8] A malformed PE Distinguisher Labels attribute withdraws its routes
func TestPEDistinguisherLabels(t *testing.T) {
	const (
		ipv4, ipv6 = "c0000209 000100", "20010db8000000000000000000000009 000100"
		member6    = "0118 0000fde800000001 20010db8000000000000000000000009"
	)
	for name, tt := range map[string]struct{ route, sound, malformed string }{
		"a stray byte":         {hexMember, ipv4 + ipv4, ipv4 + "00"},
		"a group":              {hexMember, ipv4, ipv4 + "e0000001 000100"},
		"the broadcast":        {hexMember, ipv4, "ffffffff 000100"},
		"no address":           {member6, ipv6, "00000000000000000000000000000000 000100"},
		"IPv6 for an IPv4 PE":  {hexMember, ipv4, ipv6},
		"IPv4 for an IPv6 PE":  {member6, ipv6, ipv4},
		"a route without a PE": {hexRoute, ipv6, "c0000209"},
	} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			s, from, to := n.startReflector()
			sound := unhex(fmt.Sprintf("c01b%02x%s", len(unhex(tt.sound)), tt.sound))
			from.send(announcementOf(tt.route, hexAttribute(optionalTransitive, 27, tt.sound)))
			if got := slices.Concat(to.drain()...); !bytes.HasSuffix(got, sound) {
				t.Errorf("reflected as %x", got)
			}

			from.send(announcementOf(tt.route, hexAttribute(optionalTransitive|flagPartial, 27, tt.malformed)))
			expectHeld(t, s, 0)
			if drops, _ := s.Drops(); drops[drop.MalformedUpdate] != 1 || s.Sizes().AttributeSets != 0 {
				t.Errorf("%d malformed UPDATEs were counted, and %+v is left", drops[drop.MalformedUpdate], s.Sizes())
			}
		})
	}
}

// RFC 9494 section 4.4.
//
//rfc:9494 A route with LLGR_STALE is least preferred
func TestLongLivedStaleRouteIsLeastPreferred(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		const stale = "c00804 ffff0006"
		b := n.startBorder()
		b.inner.send(routeWith(hexASPath, "400504 000000c8", stale))
		b.member.expectUpdate("400206 0301 0000fde8", "400504 000000c8", stale, hexTarget)
		b.otherInner.send(routeWith(hexASPath, hexLocalPref))
		b.member.expectUpdate("400206 0301 0000fde8", hexLocalPref, hexTarget)
	})
}

// RFC 5065 section 5.
//
//rfc:5065 [4, 5] Loops and malformed paths
func TestConfederationSegmentIsMalformedWithoutAConfederation(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		neighbor, o := peerIn(address(9), 65001), openFrom(9)
		neighbor.Passive, o.ASN = true, 65001
		s := n.start(1, nil, neighbor)
		from := establish(t, s, o)
		from.send(routeWith("400206 0201 0000fde9"))
		expectHeld(t, s, 1)
		from.send(routeWith(hexFrom65001))
		expectHeld(t, s, 0)
	})
}
