package config

import (
	"strings"
	"testing"
)

func parseIGMP(lines string) (*Config, error) {
	const head = "bgp = { asn = 65000, router_id = '192.0.2.1' }\n[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n" +
		"[vpn.pim]\ninterfaces = ['eth1']\n"
	return Parse("c.toml", []byte(head+lines))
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
