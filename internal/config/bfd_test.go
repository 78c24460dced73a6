package config

import "testing"

const bfdPeer = minimalSpeaker + "\n[[bgp.peer]]\naddress = '192.0.2.77'\nasn = 65000\n"

func TestBadBFDKeys(t *testing.T) {
	for keys, want := range map[string]string{
		"bfd_interval = 300":    "from 0.05s to 60s", // milliseconds, as on a router
		"bfd_interval = '10ms'": "from 0.05s to 60s",
		"bfd_multiplier = 1":    "from 2 to 255",
		"bfd_multiplier = 256":  "from 2 to 255",
	} {
		_, err := Parse("c.toml", []byte(bfdPeer+keys))
		expectOneError(t, err, want)
	}
}
