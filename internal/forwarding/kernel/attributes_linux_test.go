package kernel

import (
	"bytes"
	"net/netip"
	"slices"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func TestAttributes(t *testing.T) {
	address := netip.MustParseAddr("192.0.2.1")
	nested := nl.NewRtAttr(2|unix.NLA_F_NESTED, nil)
	nested.AddRtAttr(1, nl.Uint16Attr(7))
	nested.AddRtAttr(2, address.AsSlice())
	unpadded := nl.NewRtAttr(3, []byte("x")).Serialize()[:5]
	message := slices.Concat([]byte("head"), nl.NewRtAttr(1, nl.Uint32Attr(70000)).Serialize(), nested.Serialize(), unpadded)

	a := AttributesAfter(4, message)
	if a.Number(1) != 70000 || a.Get(2).Number(1) != 7 || a.Get(2).Address(2) != address || string(a.Get(3)) != "x" {
		t.Errorf("%x was misread", message)
	}
	if a.Number(3) != 0 || a.Address(9).IsValid() || a[:len(a)-1].Get(3) != nil || len(AttributesAfter(99, message)) != 0 {
		t.Error("what is missing or malformed is not empty")
	}
}

func FuzzAttributes(f *testing.F) {
	f.Add(slices.Concat(nl.NewRtAttr(1, []byte("abcde")).Serialize(), nl.NewRtAttr(2, nil).Serialize()))
	f.Fuzz(func(t *testing.T, b []byte) {
		var values [][]byte
		for _, value := range Attributes(b).All() {
			values = append(values, value)
		}
		if len(b)%unix.RTA_ALIGNTO != 0 {
			return // on which the library may panic
		}
		theirs, err := nl.ParseRouteAttr(b)
		isSame := func(value []byte, a syscall.NetlinkRouteAttr) bool { return bytes.Equal(value, a.Value) }
		if err == nil && !slices.EqualFunc(values, theirs, isSame) {
			t.Errorf("%x gave %x, and to the library %v", b, values, theirs)
		}
	})
}
