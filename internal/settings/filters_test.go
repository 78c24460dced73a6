package settings

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"sagw/internal/mcast"
	"sagw/meshgroup"
)

//rfc:4611 [4.1] Domain-local groups can be filtered
func TestEveryFilterKeyTakesAName(t *testing.T) {
	v := mustParse(t, minimalSpeaker+secondVPN+`
convert = { filter_to_bgp = "domain_local", filter_to_msdp = "domain_local" }
pim.register_filter = "domain_local"
[vpn.msdp]
filter_in = "domain_local"
filter_out = "domain_local"
peer = [{ address = "10.0.0.1", local_address = "10.0.0.2", filter_in = "domain_local", filter_out = "domain_local" }]`).VPNs[0]

	c := &v.Sources
	source := netip.MustParseAddr("10.1.0.1")
	for i, filter := range []meshgroup.Filter{c.FilterToBGP, c.FilterToMSDP, v.PIM.RegisterFilter, c.In, c.Out, c.Peers[0].In, c.Peers[0].Out} {
		for group, want := range map[string]bool{"224.0.1.39": false, "224.0.1.40": false, "239.255.255.250": false, "239.1.1.1": true, "224.0.1.1": true} {
			if filter.Permits(mcast.SG{Source: source, Group: netip.MustParseAddr(group)}, source) != want {
				t.Errorf("filter %d: %s should pass: %v", i, group, want)
			}
		}
	}
}

func TestSharedFiltersStayShared(t *testing.T) {
	var content strings.Builder
	content.WriteString(minimalSpeaker + "[filters]\nlong = ['domain_local', { action = 'deny', source = '10.0.0.1' }]\n")
	for n := range 2 {
		fmt.Fprintf(&content, "[[vpn]]\nname = 'v%d'\nrd = '1:%[1]d'\nroute_targets = '1:%[1]d'\n"+
			"convert = { filter_to_bgp = 'long', filter_to_msdp = ['long', { action = 'deny' }] }\n", n)
	}
	vpns := mustParse(t, content.String()).VPNs

	first, last := &vpns[0].Sources, &vpns[1].Sources
	for rules, pair := range map[int][2]meshgroup.Filter{
		1: {first.Boundary, last.Boundary}, 2: {first.FilterToBGP, last.FilterToBGP}, 3: {first.FilterToMSDP, last.FilterToMSDP},
	} {
		if len(pair[1]) != rules || &pair[0][0] != &pair[1][0] {
			t.Errorf("the last VPN has %d rules in place of %d, or a copy of its own", len(pair[1]), rules)
		}
	}
}
