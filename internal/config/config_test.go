package config

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func example(t testing.TB) string {
	data, err := os.ReadFile("../../config.toml.example")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// everyKey is the example with nothing commented out. Its include finds a folder, and nothing in it.
func everyKey(t testing.TB) string {
	content := strings.Replace(example(t), "vpns/*.toml", "*.toml", 1)
	return regexp.MustCompile(`(?m)^# (\[|\w+ = )`).ReplaceAllString(content, "$1")
}

func mustParse(t *testing.T, content string) *Config {
	t.Helper()
	c, err := Parse("c.toml", []byte(content))
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, content)
	}
	return c
}

// edit replaces texts in pairs, each of which must be there.
func edit(t *testing.T, content string, pairs ...string) string {
	t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		if !strings.Contains(content, pair[0]) {
			t.Fatalf("the example has no %q", pair[0])
		}
		content = strings.Replace(content, pair[0], pair[1], 1)
	}
	return content
}

func TestExample(t *testing.T) {
	c := mustParse(t, example(t))
	peer, v := c.BGP.Peers[0], c.VPNs[0]
	if len(c.Warnings) > 0 || peer.LocalAddress != c.BGP.RouterID || !peer.RTConstraint || !slices.Equal(peer.Families, slices.Concat(mvpnFamilies, vpnFamilies)) ||
		v.RD.String() != "65000:1" || v.MaxSources != 250_000 || v.MSDP.Peers[0].Timers.KeepAlive != time.Minute || v.PIM != nil {
		t.Errorf("%+v\n%+v", c, v)
	}
	if v := mustParse(t, everyKey(t)).VPNs[0]; v.Forwarding.Tunnel.Label != 1001 || !v.TakesJoins() || v.RouteImportID != 1 {
		t.Errorf("with every key: %+v", v)
	}
}

func TestAsPeopleWriteIt(t *testing.T) {
	clean := example(t)
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		s, _ := unicode.UTF16(order, mark).NewEncoder().String(clean)
		return s
	}
	want := mustParse(t, clean)
	for name, content := range map[string]string{
		"byte-order mark":      "\ufeff" + clean,
		"UTF-16LE":             utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":             utf16(unicode.BigEndian, unicode.UseBOM),
		"two marks":            "\ufeff\ufeff" + clean,
		"a mark and Latin-1":   "\ufeff# Z\xfcrich\n" + clean,
		"CRLF":                 strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                   strings.ReplaceAll(clean, "\n", "\r"),
		"Latin-1 in a comment": "# Z\xfcrich\n" + clean,
		"spaces and case":      edit(t, clean, `"best"`, `" Best "`, `"info"`, `"INFO"`, `"192.0.2.100"`, `"192.0.2.100 "`, `"blue"`, `" blue"`),
		"router spellings":     edit(t, clean, `["65000:1"]`, `"target:65000:1"`, `"60s"`, `60`, `"150s"`, `"150"`, `asn = 65000`, `asn = "AS65000"`),
		"single values":        edit(t, clean, `["192.0.2.1:179"]`, `"192.0.2.1"`, `["224.0.0.0/4"]`, `"224.0.0.0/4"`, "[[vpn.rp]]", "[vpn.rp]"),
	} {
		if got := mustParse(t, content); !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives another config: %v", name, Diff(want.Effective, got.Effective))
		}
	}
}

func TestWhatIsNotTextIsNamed(t *testing.T) {
	unmarked := func(order unicode.Endianness) string {
		s, _ := unicode.UTF16(order, unicode.IgnoreBOM).NewEncoder().String(example(t))
		return s
	}
	const cause = "the line holds a NUL byte, as UTF-16 without a byte-order mark does; save the file as UTF-8"
	for content, place := range map[string]string{
		unmarked(unicode.LittleEndian):                  "c.toml:1: ",
		unmarked(unicode.BigEndian):                     "c.toml:1: ",
		minimalSpeaker + unmarked(unicode.LittleEndian): "c.toml:4: ", // appended by another program
		"a = 1\rb = 2\r\n\x00":                          "c.toml:3: ",
	} {
		_, err := Parse("c.toml", []byte(content))
		expectOneError(t, err, place+cause)
	}
}

func TestAllErrorsAtOnce(t *testing.T) {
	_, err := Parse("c.toml", []byte(`[bgp]
asn = 1.10
routerid = "192.0.2.1"
[[bgp.peer]]
address = "224.0.0.1"
asn = 1
hold_time = 2
[[vpn]]
name = "a\u001b[31m"
rd = "4200000000:70000"
route_targets = ["65000:1", "x"]
convert.routes = "some"
[vpn.msdp]
local_address = "10.0.0.1"
[[vpn.msdp.peer]]
address = "10.0.0.2"
[[vpn.msdp.peer]]
address = "10.0.0.3"
filter_in = [{ action = "deny", source = "10.0.0.1/8" }]
colour = 1
`))
	want := []string{
		`c.toml:1: bgp.router_id: is required`,
		`c.toml:2: bgp.asn: write an AS in dot notation in quotes`,
		`c.toml:3: bgp.routerid: unknown key; did you mean router_id?`,
		`c.toml:5: bgp.peer[0].address: "224.0.0.1" is not a unicast address`,
		`c.toml:7: bgp.peer[0].hold_time: must be 0, or whole seconds and at least 3`,
		`c.toml:9: vpn[0].name: "a\x1b[31m" is not a name`,
		`c.toml:10: vpn[0].rd: "4200000000:70000": after an address or a four-octet AS`,
		`c.toml:11: vpn[0].route_targets[1]: "x" is neither`,
		`c.toml:12: vpn[0].convert.routes: "some" is not one of all, best`,
		`c.toml:19: vpn[0].msdp.peer[1].filter_in[0].source[0]: "10.0.0.1/8" has bits set beyond its length`,
		`c.toml:20: vpn[0].msdp.peer[1].colour: unknown key; the keys here are address, asn,`,
	}
	if got := strings.Split(err.Error(), "\n"); !slices.EqualFunc(got, want, strings.HasPrefix) {
		t.Errorf("got:\n%v", err)
	}
}

const (
	secondVPN   = "\n[[vpn]]\nname = 'red'\nrd = '65000:2'\nroute_targets = '65000:2'\n"
	withPIM     = "\n[vpn.pim]\ninterfaces = 'eth1'\n"
	forwarding1 = withPIM + "[vpn.forwarding]\nvni = 1\n"
	siteRouter  = "[vpn.msdp]\nlocal_address = '203.0.113.2'\noriginator_id = '203.0.113.2'\npeer = [{ address = '203.0.113.9' }]\n"
	corePeer    = "[[bgp.peer]]\naddress = '192.0.2.100'\nasn = 65000\n"
)

func TestLegalButUnworkable(t *testing.T) {
	base := example(t)
	for want, content := range map[string]string{
		"is also the RD of VPN blue":        base + edit(t, secondVPN, "65000:2", "65000:1"),
		"already named blue":                base + edit(t, secondVPN, "red", "blue"),
		"also where VPN blue speaks MSDP":   base + secondVPN + "msdp.local_address = '198.51.100.2'",
		"gateway's own local_address":       edit(t, base, `local_address = "198.51.100.2"`, `local_address = "198.51.100.1"`),
		"this gateway's own address":        edit(t, base, "192.0.2.100", "192.0.2.1"),
		"would expire between refreshes":    edit(t, base, `"150s"`, `"30s"`),
		"could never connect":               edit(t, base, `["192.0.2.1:179"]`, "[]", "# passive = false", "passive = true"),
		"must be in our own AS":             edit(t, base, "asn = 65000", "asn = 1", "# route_reflector_client = false", "route_reflector_client = true"),
		"set either rd or global_table":     edit(t, base, "# max_sources = 250000", "global_table = true"),
		"is required, because 232.1.1.1":    base + "\n[[vpn.joins.static]]\ngroup = '232.1.1.1'",
		"is required, because 239.232.1.1":  edit(t, base, "# ssm_groups", "ssm_groups") + "\n[[vpn.joins.static]]\ngroup = '239.232.1.1'",
		"each packet twice":                 base + forwarding1 + "[vpn.upstream]\nselection = 'installed'",
		"one multicast table":               base + forwarding1 + secondVPN + edit(t, forwarding1, "eth1", "eth2", "= 1", "= 2"),
		"back to it":                        base + forwarding1 + "device = 'eth1'",
		"eth1 also belongs to VPN blue":     base + withPIM + secondVPN + withPIM,
		"set a number from 1 to 65535":      base + withPIM + edit(t, secondVPN, "rd = '65000:2'", "rd = '65001:1'") + "[vpn.pim]",
		"need quotes":                       edit(t, base, `"192.0.2.100"`, "192.0.2.100"),
		"curly quotes":                      edit(t, base, `"blue"`, "“blue”"),
		"save the file as UTF-8":            edit(t, base, `# password = "example"`, "password = \"\xfc\""),
		"the line holds bytes that are not": edit(t, base, `"blue"`, "\"\x95\\\x8e\""),
		"password in straight quotes":       edit(t, base, `# password = "example"`, "password = hunter2"),
		"has 1 to 80 bytes":                 edit(t, base, `# password = "example"`, `password = "`+strings.Repeat("hunter2", 12)+`"`),
		"missing.key: no such file":         edit(t, base, `# password = "example"`, `password_file = "missing.key"`),
	} {
		_, err := Parse("c.toml", []byte(content))
		if problems, _ := errors.AsType[Problems](err); len(problems) != 1 || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("want one error with %q, got: %v", want, err)
		}
	}
}

func TestWarnings(t *testing.T) {
	base := example(t)
	redundant := edit(t, base, "# site_of_origin", "site_of_origin")
	for want, content := range map[string]string{
		"carries no packets":             base + withPIM,
		"covers other sites' RPs":        redundant + "\n[[vpn.msdp.peer]]\naddress = '10.0.0.1'\nrpf_for = '10.0.0.0/8'",
		"a router that has that address": edit(t, base, "# [vpn.pim]", "[vpn.pim]") + "\n[[vpn.msdp.peer]]\naddress = '10.0.0.1'",
		"a C-RP may repeat an SA":        edit(t, redundant, "# max_sources = 250000", "echo_hold_time = 100"),
		"both an MSDP and a BGP peer":    base + "\n[[vpn.msdp.peer]]\naddress = '192.0.2.100'",
		"denies nothing":                 base + "\n[[vpn.convert.filter_to_msdp]]\naction = 'permit'",
		"matches every address":          base + "\n[[vpn.boundary]]\naction = 'deny'\ngroup = []",
		"write it under group":           base + "\n[[vpn.boundary]]\naction = 'deny'\nsource = '239.1.0.0/16'",
		"because it is multicast":        base + "\n[[vpn.limit]]\nmax_sources = 9\nsource = '239.1.0.0/16'",
		"learns no other site's source":  edit(t, base, "route_targets =", "export_targets ="),
	} {
		if warnings := mustParse(t, content).Warnings; len(warnings) != 1 || !strings.Contains(warnings[0].Message, want) {
			t.Errorf("want one warning with %q, got %v", want, warnings)
		}
	}
}

// completed makes a whole file of a page's example, which may show only a part of one.
func completed(example string) string {
	text := example
	switch {
	case strings.Contains(text, "[[vpn]]"):
	case strings.Contains(text, "[vpn.msdp]"):
		text = secondVPN + text
	default:
		text = secondVPN + siteRouter + text
	}
	if !strings.Contains(text, "[[bgp.peer]]") {
		text += corePeer
	}
	if !strings.Contains(text, "[bgp]") {
		text = minimalSpeaker + text
	}
	return text
}

func TestExamplesInTheDocs(t *testing.T) {
	pages, _ := filepath.Glob("../../docs/*.md")
	examples := 0
	for _, page := range append(pages, "../../README.md") {
		content, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(string(content), -1) {
			if warnings := mustParse(t, completed(match[1])).Warnings; len(warnings) > 0 {
				t.Errorf("%s: %v in:\n%s", page, warnings, match[1])
			}
			examples++
		}
	}
	if examples < 5 {
		t.Errorf("only %d examples were found", examples)
	}
}

func TestEveryKeyIsDocumented(t *testing.T) {
	reference, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	decode := func() *section {
		r := newReading()
		file, err := r.files.DecodeMain("c.toml", []byte(everyKey(t)+"[[vpn.joins.static]]\ngroup = '239.1.1.1'"))
		if err != nil {
			t.Fatal(err)
		}
		return r.add(file)
	}
	root := decode()
	c := read(root, readIncludes(root))

	// read drops the keys of each VPN, so those are read once more.
	again := decode()
	again.document.filters.read([]*section{again})
	for _, s := range again.tables("vpn") {
		readVPN(s, &c.BGP)
	}

	for sections := []*section{root, again}; len(sections) > 0; sections = append(sections[1:], sections[0].children...) {
		for _, key := range sections[0].known {
			if !regexp.MustCompile("[`.[]" + key + "[`\\]]").Match(reference) {
				t.Errorf("docs/configuration.md lacks %s", sections[0].header(key))
			}
		}
	}
}

func TestPasswordFile(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "key"), []byte("\ufeffse cret\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := Parse(filepath.Join(dir, "c.toml"), []byte(edit(t, example(t), `# password = "example"`, `password_file = "key"`)))
	if err != nil || c.BGP.Peers[0].Password != "se cret" {
		t.Errorf("%+v, %v", c, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(example(f))
	f.Add(regexp.MustCompile(` *#.*`).ReplaceAllString(everyKey(f), ""))
	f.Fuzz(func(t *testing.T, content string) {
		if regexp.MustCompile(`(password_file|include)\W*=`).MatchString(content) {
			t.Skip("it would read a file of the fuzzer's choosing")
		}
		if _, err := Parse("c.toml", []byte(content)); err != nil && strings.ContainsAny(err.Error(), "\x1b\r\x00") {
			t.Fatalf("control characters in %q", err)
		}
	})
}
