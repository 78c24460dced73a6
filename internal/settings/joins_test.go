package settings

import (
	"testing"

	"sagw/internal/vpn/upstream"
)

// RFC 7716 section 2.3.4.
//
//rfc:7716 [2.3.4] The installed route is the default choice of upstream router
func TestGlobalTableFollowsTheInstalledRoute(t *testing.T) {
	const globalTable = "\n[[vpn]]\nname = 'global'\nglobal_table = true\n"
	for table, want := range map[string]upstream.Selection{globalTable: upstream.Installed, secondVPN: upstream.HighestPE} {
		v := mustParse(t, minimalSpeaker+table).VPNs[0]
		if v.Upstream.Selection != want {
			t.Errorf("VPN %s has the selection %v, want %v", v.Name, v.Upstream.Selection, want)
		}
	}
}
