package settings

import (
	"testing"
	"time"

	"sagw/internal/igmp"
)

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
		c := mustParse(t, minimalSpeaker+secondVPN+"[vpn.pim]\ninterfaces = ['eth1']\n"+lines)
		got := c.VPNs[0].PIM.IGMP
		if got.Router != want || len(got.Interfaces) != 1 {
			t.Errorf("%s: got %+v", lines, got)
		}
	}
}
