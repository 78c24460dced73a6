package main

import (
	"testing"

	"sagw/integration/lab"
)

func TestOnlyTheAddressRouteIsNotCounted(t *testing.T) {
	for group, want := range map[string]int{"224.0.0.254": 0, "232.1.1.1": 24} {
		route := mvpnRoute(3, lab.Number(0, 1), flowFields(lab.Flow{Source: crpAddress, Group: ip(group)}), bgpPeer.AsSlice())
		if got := routeBytes(lab.Update(5, route, lab.Number(2, 1))); got != want {
			t.Errorf("an S-PMSI route for %s counts as %d bytes, want %d", group, got, want)
		}
	}
}
