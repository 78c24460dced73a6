package mroute

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"sagw/internal/fib"
	"sagw/internal/mcast"
)

var (
	flow4   = mcast.SG{Source: netip.MustParseAddr("10.1.0.10"), Group: netip.MustParseAddr("239.1.1.1")}
	flow6   = mcast.SG{Source: netip.MustParseAddr("2001:db8::10"), Group: netip.MustParseAddr("ff0e::1")}
	upcall4 = slices.Concat(make([]byte, 8), []byte{3, 0, 31, 0}, flow4.Source.AsSlice(), flow4.Group.AsSlice(), []byte("packet"))
	upcall6 = slices.Concat(binary.NativeEndian.AppendUint16([]byte{0, 3}, 31), make([]byte, 4), flow6.Source.AsSlice(), flow6.Group.AsSlice(), []byte("packet"))
)

func TestUpcalls(t *testing.T) {
	for sg, b := range map[mcast.SG][]byte{flow4: upcall4, flow6: upcall6} {
		u, vif, ok := parseUpcall(b, sg.Group.Is6())
		if !ok || u.Kind != fib.WholePacket || u.SG != sg || vif != 31 || string(u.Packet) != "packet" {
			t.Errorf("%v: %+v on VIF %d", sg, u, vif)
		}
	}
	igmp := slices.Replace(slices.Clone(upcall4), 9, 10, 2)
	_, _, ok := parseUpcall(igmp, false)
	if ok {
		t.Error("an IGMP packet was taken for an upcall")
	}
}

func FuzzUpcall(f *testing.F) {
	f.Add(upcall4, false)
	f.Add(upcall6, true)
	f.Fuzz(func(t *testing.T, b []byte, isIPv6 bool) {
		u, _, ok := parseUpcall(b, isIPv6)
		if ok && (u.Source.Is6() != isIPv6 || u.Group.Is6() != isIPv6) {
			t.Errorf("%x gave %v", b, u.SG)
		}
	})
}
