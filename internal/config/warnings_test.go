package config

import (
	"fmt"
	"strings"
	"testing"
)

const speakerWithPeer = minimalSpeaker + corePeer

// vpnWithTargets returns a VPN that deserves no warning but for its targets.
func vpnWithTargets(n int, lines string) string {
	return fmt.Sprintf("[[vpn]]\nname = 'v%d'\nrd = '65000:%[1]d'\nvrf = 'v%[1]d'\n%s\n"+
		"msdp = { local_address = '10.0.0.2', peer = [{ address = '10.0.0.1' }] }\n", n, lines)
}

func TestSharedTargets(t *testing.T) {
	const (
		plain   = "route_targets = '1:1'"
		spelled = "import_targets = '1:1'\nexport_targets = '1:1'"
		spoke   = "import_targets = '1:1'\nexport_targets = '1:2'"
	)
	for name, tt := range map[string]struct{ first, second, want string }{
		"a copy":                 {plain, plain, "VPN v1 has target:1:1 too"},
		"one of several":         {"route_targets = ['1:2', '1:1']", "route_targets = ['1:3', '1:1']", "VPN v1 has target:1:1 too"},
		"as import and export":   {spelled, spelled, "VPN v1 imports and exports the same targets"},
		"in both spellings":      {plain, spelled + "\nsite_of_origin = '1:9'", "VPN v1 imports and exports the same targets"},
		"in another order":       {"import_targets = ['1:1', '1:2']\nexport_targets = '1:1'", "import_targets = ['1:2', '1:1']\nexport_targets = '1:1'", "VPN v1"},
		"an extranet":            {plain + "\nimport_targets = '1:2'", "route_targets = '1:2'\nimport_targets = '1:1'", ""},
		"two spokes":             {spoke, spoke, ""},
		"one that only observes": {plain + "\nobserve_only = true", plain, ""},
	} {
		warnings := mustParse(t, speakerWithPeer+vpnWithTargets(1, tt.first)+vpnWithTargets(2, tt.second)).Warnings
		isRight := len(warnings) == 1 && strings.Contains(warnings[0].Message, tt.want)
		if tt.want == "" {
			isRight = len(warnings) == 0
		}
		if !isRight {
			t.Errorf("%s: want %q, got %v", name, tt.want, warnings)
		}
	}
}

func TestHostsThatADROfTheLowestPriorityWouldNotServe(t *testing.T) {
	const forwards = "route_targets = '1:1'\nforwarding.vni = 1\npim.interfaces = 'eth1'\n"
	const onLink = "upstream.local = [{ prefix = '10.1.0.0/24', interface = 'eth1' }]\n"
	for lines, isWarnedOf := range map[string]bool{
		onLink:                         true,
		onLink + "pim.dr_priority = 0": true,
		onLink + "pim.igmp = 'eth1'":   false,
		"upstream.local = [{ prefix = '10.1.0.0/24', interface = 'eth1', via = '10.0.0.1' }]": false,
	} {
		warnings := mustParse(t, speakerWithPeer+vpnWithTargets(1, forwards+lines)).Warnings
		if strings.Contains(fmt.Sprint(warnings), "even at dr_priority 0") != isWarnedOf {
			t.Errorf("%s: got %v", lines, warnings)
		}
	}
}

func copiedVPNs(n int) string {
	return speakerWithPeer + numbered(n, func(i int) string { return vpnWithTargets(i+1, "route_targets = '1:1'") })
}

func TestSharedTargetsWarnOncePerVPN(t *testing.T) {
	if got := len(mustParse(t, copiedVPNs(2000)).Warnings); got != 1999 {
		t.Errorf("%d warnings for 2,000 VPNs with one target", got)
	}
}
