package settings

import (
	"testing"
)

const (
	minimalSpeaker = "[bgp]\nasn = 65000\nrouter_id = '192.0.2.1'\n"
	secondVPN      = "\n[[vpn]]\nname = 'red'\nrd = '65000:2'\nroute_targets = '65000:2'\n"
	siteRouter     = "[vpn.msdp]\nlocal_address = '203.0.113.2'\noriginator_id = '203.0.113.2'\npeer = [{ address = '203.0.113.9' }]\n"
	corePeer       = "[[bgp.peer]]\naddress = '192.0.2.100'\nasn = 65000\n"
)

func mustParse(t *testing.T, content string) *Gateway {
	t.Helper()
	g, err := Parse("c.toml", []byte(content))
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, content)
	}
	return g
}
