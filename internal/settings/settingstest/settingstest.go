// Package settingstest makes the settings of a VPN for tests.
package settingstest

import (
	"fmt"
	"testing"

	"sagw/internal/settings"
)

// VPN returns the VPN blue, with the RD and target 65000:1, of the gateway 192.0.2.1. The lines are more of its keys.
func VPN(t testing.TB, lines string) *settings.VPN {
	t.Helper()
	return VPNWithRD(t, "65000:1", lines)
}

// VPNWithRD is VPN with another RD.
func VPNWithRD(t testing.TB, rd, lines string) *settings.VPN {
	t.Helper()
	const head = "bgp = { asn = 65000, router_id = '192.0.2.1' }\n[[vpn]]\nname = 'blue'\nroute_targets = '65000:1'\n"
	c, err := settings.Parse("test", fmt.Appendf(nil, "%srd = '%s'\n%s", head, rd, lines))
	if err != nil {
		t.Fatal(err)
	}
	return c.VPNs[0]
}
