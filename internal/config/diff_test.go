package config

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func changeLines(t *testing.T, old, next string) (lines []string) {
	t.Helper()
	for _, c := range Diff(mustParse(t, old).Effective, mustParse(t, next).Effective) {
		lines = append(lines, strings.Join(strings.Fields(fmt.Sprint(c.Key, " ", c.Kind, " ", c.Old, " ", c.New)), " "))
	}
	return lines
}

func TestDiff(t *testing.T) {
	base := example(t)
	password := func(text string) string { return edit(t, base, `# password = "example"`, "password = '"+text+"'") }
	peer := func(n int) string { return fmt.Sprintf("\n[[vpn.msdp.peer]]\naddress = '10.0.0.%d'\n", n) }
	const bgpPeer = "bgp.peer[192.0.2.100]."

	for name, tt := range map[string]struct {
		old, next string
		want      []string
	}{
		"a default spelled out": {base, edit(t, base, `# hold_time = "90s"`, "hold_time = '1m30s'"), nil},
		"a value":               {base, edit(t, base, `# hold_time = "90s"`, "hold_time = 30"), []string{bgpPeer + `hold_time changed "90s" "30s"`}},
		"a new password":        {base, password("hunter2"), []string{bgpPeer + "password added"}},
		"another password":      {password("hunter2"), password("hunter3"), []string{bgpPeer + "password password_changed"}},
		"no more password":      {password("hunter2"), base, []string{bgpPeer + "password removed"}},
		"a peer before another": {base + peer(1) + peer(2), base + peer(2), []string{`vpn[blue].msdp.peer[10.0.0.1].address removed "10.0.0.1"`}},
		"the order of peers":    {base + peer(1) + peer(2), base + peer(2) + peer(1), []string{"vpn[blue].msdp.peer reordered"}},
		"an empty table":        {base, base + "[vpn.pim]", []string{"vpn[blue].pim added"}},
		"an inherited value": {base, edit(t, base, "# port = 639", "connect_retry = 5"), []string{
			`vpn[blue].msdp.connect_retry changed "30s" "5s"`, `vpn[blue].msdp.peer[198.51.100.1].connect_retry changed "30s" "5s"`,
		}},
		"one rule of many": {longFilter(50), edit(t, longFilter(50), "10.1.0.25", "10.9.9.9"), []string{
			`vpn[red].convert.filter_to_bgp changed [..., { action = "deny", source = ["10.1.0.25/32"] }, ...] [..., { action = "deny", source = ["10.9.9.9/32"] }, ...]`,
		}},
	} {
		if got := changeLines(t, tt.old, tt.next); !slices.Equal(got, tt.want) {
			t.Errorf("%s: got %q", name, got)
		}
	}
}
