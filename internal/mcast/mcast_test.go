package mcast

import (
	"net/netip"
	"testing"

	"sagw/internal/drop"
)

func sg(source, group string) SG { return SG{netip.MustParseAddr(source), netip.MustParseAddr(group)} }

func TestOnlyARoutedFlowPassesTheCheck(t *testing.T) {
	for flow, want := range map[SG]drop.Reason{
		sg("10.0.0.1", "239.1.1.1"):      drop.None,
		sg("2001:db8::1", "ff3e::1"):     drop.None,
		sg("0.1.2.3", "239.1.1.1"):       drop.BadSource,
		sg("fe80::1", "ff3e::1"):         drop.BadSource,
		sg("::ffff:10.0.0.1", "ff3e::1"): drop.BadSource,
		sg("10.0.0.1", "10.0.0.2"):       drop.BadGroup,
		sg("10.0.0.1", "224.0.0.13"):     drop.BadGroup,
		sg("10.0.0.1", "ff3e::1"):        drop.BadGroup,
		sg("2001:db8::1", "ff01::1"):     drop.BadGroup,
		{Group: netip.IPv4Unspecified()}: drop.BadSource,
	} {
		if got := flow.Check(); got != want {
			t.Errorf("%v: %v, want %v", flow, got, want)
		}
	}
}

func TestTheThreeTreesOfAFlowAreThreeKeys(t *testing.T) {
	flow := sg("10.0.0.1", "239.1.1.1")
	trees := map[Tree]bool{flow.Tree(): true, flow.OnSharedTree(): true, SharedTreeOf(flow.Group): true}
	if len(trees) != 3 {
		t.Errorf("they are %v", trees)
	}
	if TreeOf(flow) != flow.Tree() || TreeOf(SG{Group: flow.Group}) != SharedTreeOf(flow.Group) {
		t.Error("a pair of addresses is read as the wrong tree")
	}
}
