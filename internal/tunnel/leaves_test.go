package tunnel

import (
	"math"
	"testing"

	"sagw/internal/bgp"
)

func TestLeafLabelsAreNoVPNsLabels(t *testing.T) {
	first := LeafLabels{}.For(1, bgp.MVPN4)
	configured := map[uint32]bool{1001: true, first: true, first - leafBlock: true, 1<<20 - 1: true}
	labels, ok := NewLeafLabels(configured)
	if !ok {
		t.Fatal("there are no stand-ins")
	}
	given := map[uint32]bool{}
	for vrf := range math.MaxUint16 + 1 {
		for _, family := range []bgp.Family{bgp.MVPN4, bgp.MVPN6} {
			label := labels.For(uint16(vrf), family)
			if configured[label] || given[label] || label < 16 || label >= 1<<20 {
				t.Fatalf("VRF %d is given the label %d for %v", vrf, label, family)
			}
			given[label] = true
		}
	}

	for label := first; label >= leafBlock; label -= leafBlock {
		configured[label] = true
	}
	if _, ok = NewLeafLabels(configured); ok {
		t.Error("a label has a stand-in although all are taken")
	}
}

func TestMergedLeafRouteFitsAnUpdate(t *testing.T) {
	var answers []*bgp.Attrs
	for vni := range uint32(MaxVNIsInLeaf + 1) {
		answers = append(answers, announced(Config{Local: there, Label: vni + 1}))
		merged, isWhole := MergeLeaves(answers)
		leaves, err := (&Config{Local: here}).LeavesOf(merged)
		want := min(len(answers), MaxVNIsInLeaf)
		if err != nil || len(leaves) != want || leaves[want-1].Label != uint32(want) || isWhole != (want == len(answers)) {
			t.Fatalf("%d answers give %d leaves, whole: %v, error %v", len(answers), len(leaves), isWhole, err)
		}
	}
}
