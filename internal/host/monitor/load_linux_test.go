package monitor

import (
	"net/netip"
	"testing"

	"sagw/internal/host"
)

func nthChange(n byte, op host.Operation, link host.LinkIndex) routeChange {
	prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{20, 0, n, 0}), 24)
	return routeChange{RouteChange: host.RouteChange{Prefix: prefix, Operation: op, Route: host.KernelRoute{Hops: []host.Hop{{Link: link}}}}}
}

func TestReplayThatMayDisplaceABystanderIsRepeated(t *testing.T) {
	l := newLoad(tableKey{}, nil)
	dumped := nthChange(0, host.AddOnly, 1)
	l.fresh.Apply(&dumped.RouteChange)
	l.replay([]routeChange{nthChange(1, host.AddOnly, 2), nthChange(1, host.Remove, 2)})
	if l.mustRepeat() {
		t.Error("a harmless replay is repeated")
	}
	l.replay([]routeChange{nthChange(0, host.ReplaceFirst, 2), nthChange(0, host.Remove, 2)})
	if !l.mustRepeat() {
		t.Error("the dumped route was lost for good")
	}
}
