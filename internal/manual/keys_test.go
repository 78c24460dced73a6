package manual

import (
	"strings"
	"testing"

	"sagw/internal/config"
)

func TestKeysForRoutersStatementsExist(t *testing.T) {
	for _, key := range findInPage(t, "migration.md", "`((?:bgp|vpn)\\.[a-z_.]+)`") {
		if !isConfigKey(key) {
			t.Errorf("docs/migration.md names the key %s, which does not exist", key)
		}
	}
}

func TestMisspeltKeysAreNoticed(t *testing.T) {
	for _, key := range []string{"bgp.as", "vpn.msdp.peers.address", "vpn.msdp.peer.mesh", "vpn.joins.static.grop", "vpn.rd.value"} {
		if isConfigKey(key) {
			t.Errorf("%s passes for a key", key)
		}
	}
}

// isConfigKey sets the key alone, to a time of day. No key takes one, so a real key is faulted for its value.
func isConfigKey(key string) bool {
	_, err := config.Parse("c.toml", []byte(key+" = 12:00:00"))
	if err == nil {
		return false
	}
	for line := range strings.Lines(strings.ReplaceAll(err.Error(), "[0]", "")) {
		_, fault, namesKey := strings.Cut(line, " "+key+": ")
		if namesKey {
			return !strings.HasPrefix(fault, "unknown key")
		}
	}
	return false
}
