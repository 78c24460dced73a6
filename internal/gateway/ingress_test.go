package gateway

import (
	"slices"
	"testing"

	"sagw/internal/settings"
)

func TestCustomerLinksAreThoseOutsideVRFsAndNamespaces(t *testing.T) {
	c, err := settings.Parse("sagw.toml", []byte(`
bgp = { asn = 65000, router_id = "192.0.2.1" }
vpn = [
  { name = "a", rd = "1:1", route_targets = "1:1", pim.interfaces = ["eth1"], forwarding.vni = 1 },
  { name = "b", rd = "1:2", route_targets = "1:2", pim.interfaces = ["eth2"], forwarding.vni = 2, netns = "b" },
  { name = "c", rd = "1:3", route_targets = "1:3", pim.interfaces = ["eth3"], vrf = "c" },
  { name = "d", rd = "1:4", route_targets = "1:4" },
]`))
	if err != nil {
		t.Fatal(err)
	}
	if got, want := customerLinks(c.VPNs), []string{"eth1", "sagw1", "pimreg", "pim6reg"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
