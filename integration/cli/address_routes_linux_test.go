package cli

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

func TestAddressRouteIsShownAsSuch(t *testing.T) {
	p := lab.NewPlant(t)
	sourceSite(p, p.Peer(2), p.VPN(1), p.Expand("[[vpn.msdp.peer]]\naddress = '@.7'\nrewrite_rp = true\n"))
	far := farSite(p, p.VPN(2))
	want := &api.GatewayAddress{
		Address:          p.Addr(101),
		Peers:            []api.GatewayPeer{{Address: p.Addr(1), KeepsRPs: true}, {Address: p.Addr(7)}},
		RecentRPs:        []netip.Addr{p.Addr(1)},
		OtherCommunities: []string{"target:65000:1"},
	}
	lab.Eventually(t, "the far gateway has the address route, which is spmsi in JSON", func() bool {
		routes := far.Routes(p.Expand("source=@.101"))
		return len(routes) == 1 && routes[0].Type == "spmsi" && reflect.DeepEqual(routes[0].GatewayAddress, want)
	})

	table := far.CLI("show", "routes")
	lab.ExpectText(t, table, p.Expand(`gateway_address +65000:1 +@.101 of 192.0.2.1 .* blue +target:65000:1 peer:@.1 peer:@.7 recent-rp:@.1$`))
	isExplainedOnce := strings.Count(table, "gateway_address: a gateway's address") == 1
	if !isExplainedOnce || strings.Contains(table, "spmsi") || strings.Contains(table, "224.0.0.254") {
		t.Errorf("the table should explain address routes once, and not show them as tunnels:\n%s", table)
	}
}
