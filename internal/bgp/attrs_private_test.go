package bgp

import (
	"bytes"
	"slices"
	"testing"

	"sagw/internal/private"
	"sagw/rpec"
)

const (
	hexDescribingSite = "8f020a0000010000 8f03000000000001 8f05010203040506 8f060a0000020001"
	hexCrossing       = "0002fde800000001 8f010a0000010000 8f04000000000000 8f070a0000090000 8f08000000000001"
)

func TestLinksAndRoutersOfASiteStayInTheAS(t *testing.T) {
	attr := hexAttribute(optionalTransitive, attrExtCommunities, hexDescribingSite+hexCrossing)
	all, _ := rpec.Decode(nil, unhex(hexDescribingSite+hexCrossing), false)
	for external, value := range map[bool]string{true: hexCrossing, false: hexDescribingSite + hexCrossing} {
		want, _ := rpec.Decode(nil, unhex(value), false)
		taken := parseAttrs(unhex(hexOrigin+hexASPath+attr), address(9), sender{external: external}).Communities
		if !slices.Equal(taken, want) {
			t.Errorf("external %v: took %v", external, taken)
		}
		sent := Local{Communities: all}.Attrs().encode(nil, audience{external: external})
		if !bytes.HasSuffix(sent, attribute{optionalTransitive, attrExtCommunities, unhex(value)}.append(nil)) {
			t.Errorf("external %v: sent %x", external, sent)
		}
	}
}

func TestPartnersTargetOpensNoBorder(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue), neighborAt(4, red, blue))
		route := announcements(rdOne)[1]
		communities := append(targets(red, blue), private.ForPartner(targets(blue)[0]))
		c.inside.originate(route, Local{Communities: communities})
		c.east.expect(t)
		c.west.expectCommunities(t, route, communities...)
	})
}
