package rtc

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

//rfc:4684 [4] The membership route, its prefixes and its default
func TestTargetPrefixes(t *testing.T) {
	carried := targets("65000:1")
	for nlri, want := range map[string]bool{
		"00": true, "20 0000fde8": true, "40 0000fde8 0002fde8": true, "40 0000fde8 0002fde9": false,
		"60 00000001 0002fde800000001": true, "60 0000fde8 0002fde800000002": false,
	} {
		f, m := newFilter(), parseMembership(nlri)
		if err := f.set(m, true); err != nil || f.Wants(carried) != want {
			t.Errorf("%s: wanted = %v, %v", nlri, !want, err)
		}
		if err := f.set(m, false); err != nil || f.Wants(carried) || !f.Wants(nil) {
			t.Errorf("%s still counts after its withdrawal", nlri)
		}
	}
}

func TestTooManyMembershipsAreNamedAsSuch(t *testing.T) {
	f, m := newFilter(), parseMembership("60 00000000 0002fde800000001")
	for i := range uint32(maxMemberships + 1) {
		binary.BigEndian.PutUint32(m[1:], i)
		err := f.set(m, true)
		if (err != nil) != (i == maxMemberships) || err != nil && !strings.Contains(err.Error(), "RT Constraint") {
			t.Fatalf("membership %d: %v", i, err)
		}
	}
}

// FuzzMembership takes whatever memberships an UPDATE can hold through a session, and out again.
func FuzzMembership(f *testing.F) {
	f.Add(unhex("00 20 0000fde8 21 0000fde880 60 0000fde8 0002fde800000001"))
	f.Fuzz(func(t *testing.T, routes []byte) {
		routes = routes[:min(len(routes), 200)]
		header := fmt.Sprintf("%s %04x 02 0000 %04x 800f%02x 000184", strings.Repeat("ff", 16), 29+len(routes), 6+len(routes), 3+len(routes))
		var u wire.Update
		if u.Parse(append(unhex(header), routes...), wire.AllFamilies) != nil {
			return
		}
		table, attrs := newTable()
		s := table.connect(&Peer{})
		for _, id := range []slab.ID{1, 0} {
			for _, route := range u.Withdrawn {
				if _, err := s.Receive(route.Bytes, id, false); err != nil {
					t.Fatalf("membership %x: %v", route.Bytes, err)
				}
			}
		}
		if table.Len()+attrs.users+len(s.Filter.ranges) != 0 || s.Filter.Wants(targets("65000:1")) {
			t.Errorf("%d memberships and %d users of attributes are left, and the filter %v", table.Len(), attrs.users, s.Filter.ranges)
		}
	})
}
