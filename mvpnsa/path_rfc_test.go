package mvpnsa

import (
	"net/netip"
	"testing"

	"sagw/rpec"
)

// RFC 7716 section 2.8.1.
//
//rfc:7716 [2.8.1] A Source Active route's originator is in its VRF Route Import, if it has one
func TestOriginatorIsInRouteImportOrElseTheNextHop(t *testing.T) {
	pe, nextHop := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	for want, community := range map[netip.Addr]rpec.Community{
		pe:      rpec.RouteImport(pe, 0),
		nextHop: rpec.AddressTarget(pe, 0),
	} {
		path := Path{NextHop: nextHop, Communities: []rpec.Community{community}}
		got := path.Originator()
		if got != want {
			t.Errorf("with %v the originator is %v, want %v", community, got, want)
		}
	}
}
