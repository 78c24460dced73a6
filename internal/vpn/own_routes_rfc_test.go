package vpn

import (
	"reflect"
	"slices"
	"testing"

	"sagw/internal/bgp/wire"
)

// RFC 6514 section 9.1.1.
//
//rfc:6514 [9.1.1] The I-PMSI route carries NO_EXPORT, unless tunnels are non-segmented
func TestMembershipHasNoExportUnlessNonSegmented(t *testing.T) {
	pe := ip("192.0.2.1")
	for interAS, noExport := range map[string]bool{"segmented": true, "non_segmented": false} {
		b := newBench(t, "announce_membership = true\njoins.inter_as = '"+interAS+"'\n")
		got := b.exported[memberRoute(b.config.Export.RD, pe)]

		want := wire.Local{NextHop: pe, Communities: slices.Concat(b.config.Export.Communities, b.config.Selective.Marks), NoExport: noExport}.Attrs()
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s: the route has %+v, want %+v", interAS, got, want)
		}
	}
}
