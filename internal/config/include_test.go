package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sagw/internal/config/tomlfile"
)

// files holds contents by path.
type files map[string]string

// load writes the files into a folder whose name looks like a pattern, and reads main.toml from the folder above it.
func (f files) load(t *testing.T) (*Config, error) {
	t.Chdir(t.TempDir())
	for name, content := range f {
		path := filepath.Join("[etc]", name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	return Load("[etc]/main.toml")
}

func including(patterns string) string { return "include = " + patterns + "\n" + minimalSpeaker }

// nthVPN has four lines.
func nthVPN(n int) string {
	return fmt.Sprintf("[[vpn]]\nname = 'v%d'\nrd = '65000:%[1]d'\nroute_targets = '65000:1'\n", n)
}

func TestIncludeReadsEachFileOnceAndInOrder(t *testing.T) {
	c, err := files{
		"main.toml":          including(`["vpns/*.toml", "./vpns/a.toml", "*.toml", "none-*", "sites/[!x]*/vpn.toml"]`) + nthVPN(1),
		"vpns/b.toml":        nthVPN(3) + "[filters]\nlater = 'domain_local'",
		"vpns/a.toml":        "\ufeff" + nthVPN(2) + "convert.filter_to_bgp = 'later'\n[[bgp.peer]]\naddress = '192.0.2.2'\nasn = 1\npassword_file = 'key'",
		"vpns/key":           "secret\n",
		"vpns/empty.toml":    "",
		"vpns/.#a.toml":      "?",
		"vpns/a.toml~":       "?",
		"vpns/old.toml/a":    "?",
		"sites/one/vpn.toml": nthVPN(4),
		"sites/two/notes":    "?",
		"sites/x/vpn.toml":   "?",
	}.load(t)
	if err != nil {
		t.Fatal(err)
	}

	var names []string
	for _, v := range c.VPNs {
		names = append(names, v.Name)
	}
	if !slices.Equal(names, []string{"v1", "v2", "v3", "v4"}) {
		t.Fatalf("the VPNs are %v", names)
	}
	if c.BGP.Peers[0].Password != "secret" || len(c.VPNs[1].Convert.FilterToBGP) != 1 {
		t.Errorf("%+v\n%+v", c.BGP.Peers, c.VPNs[1])
	}
}

func TestErrorsNameTheIncludedFile(t *testing.T) {
	const peer = "[[bgp.peer]]\naddress = '192.0.2.2'\nasn = 1\n"
	for content, want := range map[string]string{
		"\nname = blue":                "b.toml:2: expected value",
		nthVPN(2) + "colour = 1":       "b.toml:5: vpn[0].colour: unknown key",
		"[log]\nlevel = 'debug'":       "b.toml:1: log: cannot stand here",
		"[bgp]\nasn = 1":               "b.toml:2: bgp.asn: cannot stand here",
		"include = 'c.toml'":           "b.toml:1: include: an included file cannot include others; add the pattern to [etc]/main.toml",
		"[filters]\nmine = []":         "b.toml:2: filters.mine: is also defined in [etc]/a.toml",
		peer:                           "b.toml:2: bgp.peer[0].address: 192.0.2.2 is listed twice (in [etc]/a.toml)",
		edit(t, nthVPN(1), "v1", "v2"): "b.toml:3: vpn[0].rd: 65000:1 is also the RD of VPN v1 (in [etc]/a.toml)",
	} {
		_, err := files{"main.toml": including("'*.toml'"), "a.toml": nthVPN(1) + peer + "[filters]\nmine = []", "b.toml": content}.load(t)
		expectOneError(t, err, "[etc]/"+want)
	}
}

func TestWarningsNameTheIncludedFile(t *testing.T) {
	c, err := files{"main.toml": including("'a.toml'") + corePeer + secondVPN + siteRouter, "a.toml": nthVPN(1) + "pim.interfaces = 'eth1'"}.load(t)
	if err != nil {
		t.Fatal(err)
	}
	expectOneError(t, Problems(c.Warnings), "[etc]/a.toml:5: vpn[0].pim.interfaces: ")
}

func TestBadIncludes(t *testing.T) {
	for main, want := range map[string]string{
		including("['*.toml',\n'a.toml']"): "main.toml:2: include[1]: stat [etc]/a.toml: no such file",
		including("'vpns/*.toml'"):         "main.toml:1: include[0]: the folder [etc]/vpns does not exist",
		including("'.'"):                   "[etc] is not a file",
		including("'[a'"):                  "is not a valid pattern",
		including("''"):                    "is empty",
		including("1"):                     "must be text",
		minimalSpeaker + "include = 'a'":   "main.toml:4: bgp.include: unknown key; write it at the top of the main file",
	} {
		_, err := files{"main.toml": main}.load(t)
		expectOneError(t, err, want)
	}
}

func TestLimitsHoldOverAllFiles(t *testing.T) {
	const together = "together with the files read before it, "
	for want, half := range map[string]string{
		together + "the file has more than 4000000 lines": strings.Repeat("\n", 4_000_000/2),
		"the files together are larger than 64 MiB":       "#" + strings.Repeat("-", int(tomlfile.MaxSize)/2),
		"there are more errors than these 100":            nthVPN(1) + "ssm_groups = [" + strings.Repeat("1,", 60) + "]",
	} {
		_, err := files{"main.toml": including("'*.toml'"), "a.toml": half, "b.toml": half, "c.toml": half}.load(t)
		if strings.Count(fmt.Sprint(err), want) != 1 {
			t.Errorf("want %q once, got %.300v", want, err)
		}
	}
}
