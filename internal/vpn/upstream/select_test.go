package upstream

import (
	"testing"

	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// RFC 9494 section 4.4.
//
//rfc:9494 A route with LLGR_STALE is least preferred
func TestStalePEIsChosenOnlyForWantOfALiveOne(t *testing.T) {
	const stalePE, livePE = "192.0.2.9", "192.0.2.1"
	stale := &wire.Attrs{Path: mvpnsa.Path{LocalPref: 200, LongLivedStale: true, Communities: []rpec.Community{rpec.RouteImport(ip(stalePE), 7)}}}
	for name, tt := range map[string]struct {
		family wire.Family
		others []route
		want   string
	}{
		"alone":                   {wire.VPN4, nil, stalePE},
		"beside a live one":       {wire.VPN4, []route{{pe: livePE}}, livePE},
		"in SAFI 129":             {wire.VPNMulticast4, []route{{pe: livePE}}, livePE},
		"with the longest prefix": {wire.VPN4, []route{{prefix: "10.0.0.0/8", pe: livePE}}, stalePE},
	} {
		for _, selection := range []Selection{HighestPE, Hash, Installed} {
			table := tableOf(Config{Selection: selection}, nil, tt.others...)
			table.SetPrefix(&wire.NLRI{Family: tt.family, NLRI: mvpnsa.NLRI{RD: mvpnsa.RD{7: 9}}, Prefix: prefixOf("10.1.0.0/16")}, []*wire.Attrs{stale})
			for _, group := range []string{"239.1.1.1", "239.1.1.2"} {
				hop := table.Lookup(mcast.SG{Source: ip("10.1.0.1"), Group: ip(group)})
				if hop.PE != ip(tt.want) {
					t.Errorf("%s, selection %d: %s is joined at %v", name, selection, group, hop.PE)
				}
			}
		}
	}
}
