package wire

import (
	"bytes"
	"slices"
	"testing"

	"sagw/rpec"
)

// RFC 7607 section 2, and RFC 7606 section 7.7.
func TestAggregatorWithAS0IsLeftOut(t *testing.T) {
	for _, attribute := range []string{"c00708 00000000 c0000264", "c01208 00000000 c0000264"} {
		p := parseAttrs(unhex(hexUsual+attribute), address(9), Sender{FourOctet: true})
		isKept := p.aggregator != nil || p.as4Aggregator != nil
		if isKept || p.discarded == nil {
			t.Errorf("%s is kept: %v; the reason to discard it is %v", attribute, isKept, p.discarded)
		}
	}
}

const (
	hexDescribingSite = "8f05010203040506 8f060a0000020001"
	hexCrossing       = "0002fde800000001 8f010a0000010000 8f070a0000090000 8f08000000000001"
)

func TestLinksAndRoutersOfASiteStayInTheAS(t *testing.T) {
	attr := hexAttribute(optionalTransitive, attrExtCommunities, hexDescribingSite+hexCrossing)
	all, _ := rpec.Decode(nil, unhex(hexDescribingSite+hexCrossing), false)
	for external, value := range map[bool]string{true: hexCrossing, false: hexDescribingSite + hexCrossing} {
		want, _ := rpec.Decode(nil, unhex(value), false)
		taken := parseAttrs(unhex(hexOrigin+hexASPath+attr), address(9), Sender{External: external}).Communities
		if !slices.Equal(taken, want) {
			t.Errorf("external %v: took %v", external, taken)
		}
		sent := Local{Communities: all}.Attrs().encode(nil, Audience{External: external})
		if !bytes.HasSuffix(sent, attribute{optionalTransitive, attrExtCommunities, unhex(value)}.append(nil)) {
			t.Errorf("external %v: sent %x", external, sent)
		}
	}
}

// RFC 4271 sections 5 and 5.1.4: what is kept only as fields is reflected as it came.
func TestReflectionKeepsPartialBitsAndAMEDOfZero(t *testing.T) {
	const (
		usual     = "40010102 400200"
		localPref = "400504 00000064"
		reflected = "800904 c0000209 800a04 c0000201"
	)
	for name, tt := range map[string]struct{ med, optional string }{
		"no MED":           {"", ""},
		"a MED of zero":    {"800404 00000000", ""},
		"whole attributes": {"", "c01008 0002fde800000001 c01609 0006000010c0000209"},
		"partial ones":     {"", "e01008 0002fde800000001 e01609 0006000010c0000209 e01914 0002 20010db8000000000000000000000001 0001"},
	} {
		p := parseAttrs(unhex(usual+tt.med+localPref+tt.optional), address(9), Sender{RouterID: address(9), FourOctet: true})
		got := p.result(nil).encode(nil, Audience{ClusterID: address(1), FourOctet: true})
		want := unhex(usual + tt.med + localPref + reflected + tt.optional)
		if p.withdraw != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: %v\n got %x\nwant %x", name, p.withdraw, got, want)
		}
	}
}
