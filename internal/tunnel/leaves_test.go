package tunnel

import (
	"math"
	"testing"

	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
)

func TestLeafLabelsAreNoVPNsLabels(t *testing.T) {
	first := LeafLabels{}.For(5, &wire.NLRI{})
	configured := map[uint32]bool{1001: true, first: true, first - leafBlock: true, 1<<20 - 1: true}
	labels, ok := NewLeafLabels(configured)
	if !ok {
		t.Fatal("there are no stand-ins")
	}
	var routes []wire.NLRI
	for _, kind := range []mvpnsa.RouteType{mvpnsa.IntraASIPMSI, mvpnsa.SPMSI} {
		route := mvpnsa.NLRI{Type: kind}
		routes = append(routes, wire.NLRI{Family: wire.MVPN4, NLRI: route}, wire.NLRI{Family: wire.MVPN6, NLRI: route})
	}
	given := map[uint32]bool{}
	for vrf := range math.MaxUint16 + 1 {
		for _, route := range routes {
			label := labels.For(uint16(vrf), &route)
			if configured[label] || given[label] || label < 16 || label >= 1<<20 {
				t.Fatalf("VRF %d is given the label %d for %v", vrf, label, route)
			}
			given[label] = true
		}
	}

	configured[first-2*leafBlock], configured[first-3*leafBlock] = true, true
	if _, ok = NewLeafLabels(configured); ok {
		t.Error("a label has a stand-in although all are taken")
	}
}

func TestMergedLeafRouteFitsAnUpdate(t *testing.T) {
	var answers []*wire.Attrs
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
