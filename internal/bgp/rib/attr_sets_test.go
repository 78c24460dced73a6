package rib

import "testing"

func TestOnlyEqualAttributesAreShared(t *testing.T) {
	var sets attrSets
	var from, other Source
	variants := []string{
		"", "800404 00000000", "800404 00000001", "c00804 fde80001", "c01008 0002fde800000001", "e01008 0002fde800000001",
		"c01008 0002fde800000002", "c01609 0006000010c0000209", "c01609 0006000020c0000209", "800a04 c0000201", "800904 c0000205",
	}
	for range 2 {
		for _, variant := range variants {
			attrs := attrsOf(hexOrigin + "400200" + variant)
			sets.intern(&from, attrs)
			sets.intern(&other, attrs)
		}
	}
	if got, want := sets.Len(), 2*len(variants); got != want {
		t.Errorf("%d sets, want %d", got, want)
	}
}
