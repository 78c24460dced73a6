package bgp

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
)

func inMember(asn uint32) func(*Config) {
	return func(c *Config) {
		c.ASN, c.Confederation = asn, wire.Confederation{ID: 64496, Members: []uint32{65000, 65001, 65002}}
	}
}

// A memberBorder is a speaker in member AS 65000 with scripted peers of every kind.
type memberBorder struct {
	*Speaker
	inner, otherInner, member, otherMember, outsider *scriptedPeer
}

func (n *network) startBorder() memberBorder {
	ases := []uint32{65000, 65000, 65001, 65002, 64500}
	var configs []PeerConfig
	for i, asn := range ases {
		configs = append(configs, peerIn(address(byte(9+i)), asn))
		configs[i].Passive = true
	}
	s := n.start(1, inMember(65000), configs...)
	var peers []*scriptedPeer
	for i, asn := range ases {
		o := openFrom(byte(9 + i))
		o.ASN = asn
		peers = append(peers, establish(n.t, s, o))
	}
	return memberBorder{s, peers[0], peers[1], peers[2], peers[3], peers[4]}
}

func (p *scriptedPeer) expectUpdate(attrs ...string) {
	p.t.Helper()
	var want [][]byte
	if len(attrs) > 0 {
		want = append(want, updateOf(reachOf("000105 04c0000209 00"+hexRoute), hexOrigin, strings.Join(attrs, "")))
	}
	if got := p.drain(); !slices.EqualFunc(got, want, bytes.Equal) {
		p.t.Errorf("got %x\nwant %x", got, want)
	}
}

func routeWith(attrs ...string) []byte {
	return updateOf(hexReach, hexOrigin, strings.Join(attrs, ""), hexTarget)
}

const (
	hexFrom65001 = "400206 0301 0000fde9"
	hexReflected = "800904 c0000263 800a04 c0000264"
)

//rfc:5065 [4.1, 5.2] The AS path grows; next hop, MED and LOCAL_PREF stay
func TestRoutesPassBetweenMemberASes(t *testing.T) {
	const med, pref = "800404 00000007", "400504 000000c8"
	runInNetwork(t, "from a member AS", func(t *testing.T, n *network) {
		b := n.startBorder()
		b.member.send(routeWith(hexFrom65001, med, pref, hexReflected))
		b.inner.expectUpdate(hexFrom65001, med, pref, hexTarget)
		b.otherMember.expectUpdate("40020a 0302 0000fde8 0000fde9", med, pref, hexTarget)
		b.member.expectUpdate()
		b.outsider.expectUpdate()
	})
	runInNetwork(t, "from our own", func(t *testing.T, n *network) {
		b := n.startBorder()
		b.inner.send(routeWith("400206 0201 0000fbf5", pref, hexReflected))
		b.member.expectUpdate("40020c 0301 0000fde8 0201 0000fbf5", pref, hexTarget)
		b.otherInner.expectUpdate()
	})
	runInNetwork(t, "NO_EXPORT", func(t *testing.T, n *network) {
		b := n.startBorder()
		b.inner.send(routeWith(hexASPath, pref, "c00804 ffffff01"))
		b.member.expectUpdate("400206 0301 0000fde8", pref, "c00804 ffffff01", hexTarget)
	})
	runInNetwork(t, "NO_EXPORT_SUBCONFED", func(t *testing.T, n *network) {
		b := n.startBorder()
		b.member.send(routeWith(hexFrom65001, pref, "c00804 ffffff03"))
		b.inner.expectUpdate(hexFrom65001, pref, "c00804 ffffff03", hexTarget)
		b.otherMember.expectUpdate()
	})
}

//rfc:5065 [4, 5] Loops and malformed paths
func TestConfederationLoopsAndMalformedPaths(t *testing.T) {
	for name, tt := range map[string]struct {
		fromOutside bool
		path        string
		want        drop.Reason
	}{
		"our member AS":                   {false, "40020a 0302 0000fde9 0000fde8", drop.RouteLoop},
		"our member AS in a set":          {false, "40020c 0301 0000fde9 0401 0000fde8", drop.RouteLoop},
		"the identifier":                  {true, "40020a 0202 0000fbf4 0000fbf0", drop.RouteLoop},
		"an outside AS with our number":   {true, "40020a 0202 0000fbf4 0000fde8", drop.None},
		"a member's path is empty":        {false, hexASPath, drop.MalformedUpdate},
		"a member's path is a plain one":  {false, "400206 0201 0000fde9", drop.MalformedUpdate},
		"an outsider's path has a member": {true, "40020c 0201 0000fbf4 0301 0000fde9", drop.MalformedUpdate},
	} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			b := n.startBorder()
			from := b.member
			if tt.fromOutside {
				from = b.outsider
			}
			from.send(routeWith(tt.path))
			drops, routes := b.Drops()
			isKept := tt.want == drop.None
			if (routes == 1) != isKept || !isKept && drops[tt.want] != 1 || from.notification() != "" {
				t.Errorf("%d routes, and the drops %v", routes, drops)
			}
		})
	}
}

//rfc:5065 [4] Members see the member AS, and others the identifier
//rfc:5065 [5.3] A member's route is internal, and member ASes add no length
func TestOutsidersSeeTheIdentifier(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		ours := attach(n.start(1, inMember(65000), peerIn(address(2), 65001), peerIn(address(3), 64500)), "blue")
		member := attach(n.start(2, inMember(65001), passiveAt(1)), "blue", "65000:1")
		outsider := attach(n.start(3, func(c *Config) { c.ASN = 64500 }, peerIn(address(1), 64496)), "blue", "65000:1")
		ours.announce("65000:1", sourceActive(1))
		ours.Set(new(sourceActive(2)), wire.Local{NextHop: address(1), Communities: targets("65000:1"), NoExport: true}.Attrs())
		ours.Flush()
		settle(time.Minute)

		member.expect(t, sourceActive(1), sourceActive(2))
		outsider.expect(t, sourceActive(1))
		inside, outside := member.imported[sourceActive(1)][0], outsider.imported[sourceActive(1)][0]
		if inside.ASPath() != "(65000)" || inside.External || inside.ASPathLen != 0 || outside.ASPath() != "64496" {
			t.Errorf("the paths are %s and %s", inside.ASPath(), outside.ASPath())
		}
	})
}

//rfc:4684 [3.1, 3.2] A membership does not circle
func TestRingOfMemberASesForgetsAMembership(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		all := []PeerConfig{peerIn(address(1), 65000), peerIn(address(2), 65001), peerIn(address(3), 65002)}
		var ring []*Speaker
		for i, self := range all {
			ring = append(ring, n.start(byte(i+1), inMember(self.ASN), slices.Delete(slices.Clone(all), i, i+1)...))
		}
		expectRingForgets(t, ring)
	})
}
