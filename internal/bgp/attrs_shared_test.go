package bgp

import (
	"bytes"
	"testing"
)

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
		p := parseAttrs(unhex(usual+tt.med+localPref+tt.optional), address(9), sender{routerID: address(9), fourOctet: true})
		got := p.result(nil).encode(nil, audience{clusterID: address(1), fourOctet: true})
		want := unhex(usual + tt.med + localPref + reflected + tt.optional)
		if p.withdraw != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: %v\n got %x\nwant %x", name, p.withdraw, got, want)
		}
	}
}

func TestOnlyEqualAttributesAreShared(t *testing.T) {
	var r rib
	var from, other source
	variants := []string{
		"", "800404 00000000", "800404 00000001", "c00804 fde80001", "c01008 0002fde800000001", "e01008 0002fde800000001",
		"c01008 0002fde800000002", "c01609 0006000010c0000209", "c01609 0006000020c0000209", "800a04 c0000201", "800904 c0000205",
	}
	for range 2 {
		for _, variant := range variants {
			attrs := parseAttrs(unhex(hexOrigin+"400200"+variant), address(9), sender{fourOctet: true}).result(nil)
			r.intern(&from, attrs)
			r.intern(&other, attrs)
		}
	}
	if got, want := r.attrSets.Len(), 2*len(variants); got != want {
		t.Errorf("%d sets, want %d", got, want)
	}
}
