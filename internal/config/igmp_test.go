package config

import (
	"strings"
	"testing"
	"time"

	"sagw/internal/igmp"
)

func parseIGMP(lines string) (*Config, error) {
	const head = "bgp = { asn = 65000, router_id = '192.0.2.1' }\n[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n" +
		"[vpn.pim]\ninterfaces = ['eth1']\n"
	return Parse("c.toml", []byte(head+lines))
}

func TestIGMPSettings(t *testing.T) {
	const second = time.Second
	for lines, want := range map[string]igmp.Config{
		"igmp = 'eth1'": {
			IGMPVersion: igmp.V3, MLDVersion: igmp.V3, QueryInterval: 125 * second, ResponseTime: 10 * second, LastMemberInterval: second,
			MaxMemberships: 250_000,
		},
		"igmp = ['eth1']\nigmp_version = 2\nmld_version = 1\nigmp_query_interval = 8\nigmp_last_member_interval = 0.5\nmax_memberships = 9": {
			IGMPVersion: igmp.V2, MLDVersion: igmp.V2, QueryInterval: 8 * second, ResponseTime: 4 * second, LastMemberInterval: second / 2,
			MaxMemberships: 9,
		},
	} {
		c, err := parseIGMP(lines)
		if err != nil {
			t.Fatal(err)
		}
		got := c.VPNs[0].PIM.IGMP
		if got.Router != want || len(got.Interfaces) != 1 {
			t.Errorf("%s: got %+v", lines, got)
		}
	}
}

func TestIGMPMistakes(t *testing.T) {
	for lines, want := range map[string]string{
		"igmp = ['eth2']":  "igmp: eth2 is not among vpn.pim.interfaces",
		"igmp = true":      "igmp[0]: must be text in quotes",
		"igmp_version = 1": "is not one of 2, 3",
		"mld_version = 3":  "is not one of 1, 2",
		"igmp_query_interval = 5\nigmp_response_time = 5": "must be shorter than igmp_query_interval, which is 5s",
	} {
		_, err := parseIGMP(lines)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", lines, err, want)
		}
	}
}
