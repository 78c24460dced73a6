package bgp

import "testing"

// RFC 7607 section 2, and RFC 7606 section 7.7.
func TestAggregatorWithAS0IsLeftOut(t *testing.T) {
	for _, attribute := range []string{"c00708 00000000 c0000264", "c01208 00000000 c0000264"} {
		p := parseAttrs(unhex(hexUsual+attribute), address(9), sender{fourOctet: true})
		isKept := p.aggregator != nil || p.as4Aggregator != nil
		if isKept || p.discarded == nil {
			t.Errorf("%s is kept: %v; the reason to discard it is %v", attribute, isKept, p.discarded)
		}
	}
}
