package bgp

import "testing"

func TestOnlyEqualAttributesAreShared(t *testing.T) {
	var r rib
	var from, other source
	variants := []string{
		"", "800404 00000000", "800404 00000001", "c00804 fde80001", "c01008 0002fde800000001", "e01008 0002fde800000001",
		"c01008 0002fde800000002", "c01609 0006000010c0000209", "c01609 0006000020c0000209", "800a04 c0000201", "800904 c0000205",
	}
	for range 2 {
		for _, variant := range variants {
			attrs := attrsOf(hexOrigin + "400200" + variant)
			r.intern(&from, attrs)
			r.intern(&other, attrs)
		}
	}
	if got, want := r.attrSets.Len(), 2*len(variants); got != want {
		t.Errorf("%d sets, want %d", got, want)
	}
}
