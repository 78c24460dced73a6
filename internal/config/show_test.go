package config

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"
)

func shown(t *testing.T, c *Config, vpn string) string {
	t.Helper()
	var b strings.Builder
	if err := c.Effective.WriteTOML(&b, vpn); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

// meaning returns what a gateway acts on, less the passwords that stand in the file itself.
func meaning(c *Config) *Config {
	c.Warnings, c.Inputs, c.Effective = nil, nil, nil
	for i := range c.BGP.Peers {
		c.BGP.Peers[i].Password = ""
	}
	for _, v := range c.VPNs {
		for i := range v.MSDP.Peers {
			v.MSDP.Peers[i].Password = ""
		}
	}
	return c
}

func expectRoundTrip(t *testing.T, name string, c *Config) {
	t.Helper()
	text := shown(t, c, "")
	again := mustParse(t, text)
	if len(again.Warnings) > len(c.Warnings) {
		t.Errorf("%s gains warnings: %v", name, again.Warnings)
	}
	expectSameAsJSON(t, name, c, text)
	changes := Diff(c.Effective, again.Effective)
	if !reflect.DeepEqual(meaning(c), meaning(again)) {
		t.Errorf("%s means something else once shown (%v):\n%s", name, changes, text)
	}
}

var (
	impliedDefault = regexp.MustCompile(`(?m)^# (\w+ = .*) \(by default\)$`)
	hiddenPassword = regexp.MustCompile(`(?m)^# (\w+) is set, and not shown$`)
)

// expectSameAsJSON has the TOML library read the text, with the keys that it can only have as comments.
func expectSameAsJSON(t *testing.T, name string, c *Config, text string) {
	t.Helper()
	text = impliedDefault.ReplaceAllString(text, "$1")
	text = hiddenPassword.ReplaceAllString(text, "${1}_set = true")
	values := map[string]any{"vpn": []any{}}
	if _, err := toml.Decode(text, &values); err != nil {
		t.Fatal(err)
	}
	want, err := json.Marshal(values)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := c.Effective.JSON(""); err != nil || string(got) != string(want) {
		t.Errorf("%s as JSON: %v\n%s\nbut as TOML:\n%s", name, err, got, want)
	}
}

func TestShownConfigMeansTheSame(t *testing.T) {
	for name, content := range map[string]string{
		"the example": example(t),
		"every key":   everyKey(t),
		"no VPN":      minimalSpeaker,
		"all off":     minimalSpeaker + "listen = []\nend_of_rib_delay = 0\n[http]\nlisten = 'off'\n[control]\nsocket = 'off'",
		"global":      speakerWithPeer + "hold_time = 0\n[[vpn]]\nname = 'g'\nglobal_table = true\n[vpn.pim]\nregister_rate = 0",
		"spellings": speakerWithPeer + "[[vpn]]\nname = 'a.b'\nrd = '65000L:1'\nroute_targets = ['1.10:5', '65000L:1', '192.0.2.1:7']\n" +
			`description = "\"q\" \\ \t\n\u001b[31m \u202e é 😀 = #"` + "\njoins = { prune_delay = 0.25, static = [{ group = '239.1.1.1', source = '*' }] }",
		"filters": speakerWithPeer + "[filters]\nnone = []\n'a.b' = ['none', 'domain_local']\n" + secondVPN + "convert.filter_to_bgp = 'a.b'",
		"timers":  example(t) + "hold_time = 10\n[[vpn.msdp.peer]]\naddress = '10.0.0.1'\nshutdown = true\ndefault_peer = true",
		"long":    longFilter(20),
	} {
		expectRoundTrip(t, name, mustParse(t, content))
	}

	released, _ := filepath.Glob("../../integration/released/testdata/*.toml")
	if len(released) == 0 {
		t.Error("the files of the last release were not found")
	}
	for _, path := range released {
		c, err := Load(path)
		if err != nil {
			t.Fatal(err)
		}
		expectRoundTrip(t, path, c)
	}
}

func TestShownConfigHasDefaultsAndNoPassword(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "key"), []byte("hunter3"), 0o600); err != nil {
		t.Fatal(err)
	}
	content := edit(t, example(t), `# password = "example"`, `password = "hunter2"`) + "password_file = 'key'"
	c, err := Parse(filepath.Join(dir, "c.toml"), []byte(content))
	if err != nil {
		t.Fatal(err)
	}
	document, err := c.Effective.JSON("")
	if err != nil || !json.Valid(document) {
		t.Fatalf("%s, %v", document, err)
	}

	all := shown(t, c, "") + string(document)
	for _, want := range []string{
		`^hold_time = "90s"$`, `^max_sources = 250000$`, `^local_address = "192.0.2.1"$`, `^families = \[.*"ipv4_vpn"`,
		`^# password is set, and not shown$`, `^password_file = "/.*/key"$`, `"password_set":true`,
	} {
		if !regexp.MustCompile("(?m)" + want).MatchString(all) {
			t.Errorf("no match for %s in:\n%s", want, all)
		}
	}
	if strings.Contains(all, "hunter") {
		t.Errorf("a password is shown:\n%s", all)
	}
}

func TestOneVPNIsShownWithItsFilters(t *testing.T) {
	const filters = "[filters]\ninner = { action = 'deny' }\nouter = 'inner'\nunused = 'inner'\n"
	c := mustParse(t, speakerWithPeer+filters+vpnWithTargets(1, "route_targets = '1:1'")+
		vpnWithTargets(2, "route_targets = '1:2'\nconvert.filter_to_bgp = 'outer'"))

	text := shown(t, c, "v2")
	again := mustParse(t, speakerWithPeer+text)
	if strings.Contains(text, "unused") || !reflect.DeepEqual(again.VPNs, c.VPNs[1:]) {
		t.Errorf("got:\n%s", text)
	}
}
