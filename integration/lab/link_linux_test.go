package lab

import (
	"strings"
	"testing"
)

// The kernel puts off news of a carrier if it has just had some, hence several links.
func TestLinkCarriesIPv6MulticastAtOnce(t *testing.T) {
	for range 3 {
		a, b := NewHost(t), NewHost(t)
		Link(t, a, "lan fe80::1/64", b, "lan fe80::2/64")
		for _, h := range []Host{a, b} {
			if routes, _ := h.Run("ip", "-6", "route", "show", "table", "local"); !strings.Contains(routes, "ff00::/8 dev lan") {
				t.Fatalf("there is no multicast route yet:\n%s", routes)
			}
		}
	}
}
