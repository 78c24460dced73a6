package config

import (
	"strings"
	"testing"
)

// withPeer returns a file with lines for [vpn.msdp] and for its one peer.
func withPeer(shared, own string) string {
	return minimalSpeaker + secondVPN + "[vpn.msdp]\n" + shared + "\n[[vpn.msdp.peer]]\naddress = '10.0.0.1'\n" + own + "\n"
}

const ours = "local_address = '10.0.0.2'\n"

func TestBadPeerSettingsAndLimits(t *testing.T) {
	vpn := minimalSpeaker + secondVPN
	for want, content := range map[string]string{
		"msdp.local_address: is required, unless every peer":      withPeer("", ""),
		"peer[0].keepalive_interval: 1m20s is not below":          withPeer(ours, "keepalive_interval = 80"),
		"msdp.keepalive_interval: 1m20s is not below":             withPeer(ours+"keepalive_interval = 80", ""),
		"peer[0].hold_time: 20s is not above the VPN's keepalive": withPeer(ours+"keepalive_interval = 30", "hold_time = 20"),
		"peer[0].sa_hold_time: 1m0s is not above":                 withPeer(ours, "sa_hold_time = 60"),
		"peer[0].address: 10.0.0.1 is this gateway's own":         withPeer(ours, "[[vpn.msdp.peer]]\naddress = '10.0.0.5'\nlocal_address = '10.0.0.1'"),
		"10.0.0.1 is listed twice":                                withPeer(ours, "shutdown = true\n[[vpn.msdp.peer]]\naddress = '10.0.0.1'"),
		"vpn[1].msdp.peer[0].local_address: 10.0.0.2:639 is also": withPeer("", ours) + nthVPN(7) + "[[vpn.msdp.peer]]\naddress = '10.0.0.7'\n" + ours,
		"description: may have 255 characters, not 256":           withPeer(ours, "description = '"+strings.Repeat("é", 256)+"'"),
		"limit[0].max_sources: is required":                       vpn + "[[vpn.limit]]\nper = 'source'",
		"may have 64 limits, not 65":                              vpn + strings.Repeat("[[vpn.limit]]\nmax_sources = 1\n", 65),
		"from 1 to 100":                                           vpn + "warn_percent = 0",
	} {
		_, err := Parse("c.toml", []byte(content))
		expectOneError(t, err, want)
	}
}
