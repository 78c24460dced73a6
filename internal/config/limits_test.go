package config

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
)

const minimalSpeaker = "[bgp]\nasn = 65000\nrouter_id = '192.0.2.1'\n"

// numbered joins what a function writes for each number below n.
func numbered(n int, write func(i int) string) string {
	var b strings.Builder
	for i := range n {
		b.WriteString(write(i))
	}
	return b.String()
}

func nthAddress(first byte, i int) netip.Addr {
	return netip.AddrFrom4([4]byte{first, byte(1 + i>>16), byte(i >> 8), byte(i)})
}

func TestStringsAndCommentsHaveNoStructure(t *testing.T) {
	noise := strings.Repeat("[{.", 20) + "#"
	for spelling, want := range map[string]string{
		`"` + noise + `"`:             noise,
		`"\"` + noise + `\\"`:         `"` + noise + `\`,
		`'` + noise + `\'`:            noise + `\`,
		`"""` + "\n" + noise + `""""`: noise + `"`,
		`"""a""\"` + noise + `"""`:    `a"""` + noise,
		`'''a''  ` + noise + `'''''`:  `a''  ` + noise + `''`,
	} {
		content := edit(t, example(t), `# password = "example"`, "password = "+spelling+" # '"+noise)
		if got := mustParse(t, content).BGP.Peers[0].Password; got != want {
			t.Errorf("%s was read as %s", spelling, got)
		}
	}
}

func TestLinesInsideListsAndInlineTables(t *testing.T) {
	_, err := Parse("c.toml", []byte(minimalSpeaker+secondVPN+`convert.filter_to_bgp = [
  { action = "deny" },
  { action = "deny", source = [
    "10.0.0.0/8",
    "x",
  ] },
  { source = "10.0.0.1" },
]`))
	want := `c.toml:13: vpn[0].convert.filter_to_bgp[1].source[1]: "x" is not a prefix, such as "192.0.2.0/24"
c.toml:15: vpn[0].convert.filter_to_bgp[2].action: is required`
	if fmt.Sprint(err) != want {
		t.Errorf("got:\n%v", err)
	}
}

func TestRepeatedSyntaxErrorIsNotTakenForNesting(t *testing.T) {
	_, err := Parse("c.toml", []byte(strings.Repeat("filter = [{ action = 'deny' ]\n", 20)))
	if !strings.HasPrefix(fmt.Sprint(err), "c.toml:1: expected a comma or an inline table terminator") {
		t.Errorf("got %v", err)
	}
}

func TestErrorsAreCapped(t *testing.T) {
	for bad, want := range map[int]int{maxErrors: maxErrors, maxErrors + 1: maxErrors + 1, 50_000: maxErrors + 1} {
		_, err := Parse("c.toml", []byte(minimalSpeaker+"listen = ["+strings.Repeat("1,", bad)+"]"))
		problems, _ := errors.AsType[Problems](err)
		saysMore := strings.HasSuffix(fmt.Sprint(err), "c.toml: there are more errors than these 100")
		if len(problems) != want || saysMore != (bad > maxErrors) {
			t.Errorf("%d bad values gave %d problems; says that there are more: %v", bad, len(problems), saysMore)
		}
	}
}

func TestLongValueIsShortenedInAnError(t *testing.T) {
	_, err := Parse("c.toml", []byte(minimalSpeaker+"next_hop = '"+strings.Repeat("é", 2000)+"'"))
	want := regexp.MustCompile(`^c.toml:4: bgp.next_hop: "é{1,125}\.\.\.é{1,125}" is not an IP address$`)
	if !want.MatchString(fmt.Sprint(err)) {
		t.Errorf("got %v", err)
	}
}

func manyVPNs(n int) string {
	return minimalSpeaker + numbered(n, func(i int) string {
		return fmt.Sprintf(`[[vpn]]
name = "customer-%d"
rd = "65000:%[1]d"
route_targets = ["65000:%[1]d"]
vrf = "vrf%[1]d"
rp = [{ address = "198.51.100.1", groups = ["224.0.0.0/4"] }]
[vpn.msdp]
local_address = "198.51.100.2"
[[vpn.msdp.peer]]
address = "198.51.100.1"
filter_in = [{ action = "permit", source = "10.1.0.0/16" }, { action = "deny" }]
`, i+1)
	})
}

func longFilter(n int) string {
	return minimalSpeaker + secondVPN + numbered(n, func(i int) string {
		return fmt.Sprintf("[[vpn.convert.filter_to_bgp]]\naction = 'deny'\nsource = '%v'\n", nthAddress(10, i))
	})
}

func manyPeers(n int) string {
	bgpPeers := numbered(n, func(i int) string { return fmt.Sprintf("[[bgp.peer]]\naddress = '%v'\nasn = 1\n", nthAddress(10, i)) })
	msdpPeers := numbered(n, func(i int) string { return fmt.Sprintf("[[vpn.msdp.peer]]\naddress = '%v'\n", nthAddress(11, i)) })
	return minimalSpeaker + bgpPeers + secondVPN + "site_of_origin = '1:1'\n[vpn.msdp]\nlocal_address = '192.0.2.2'\n" + msdpPeers
}

func TestLargeConfigsLoad(t *testing.T) {
	if got := len(mustParse(t, manyVPNs(10_000)).VPNs); got != 10_000 {
		t.Errorf("%d VPNs", got)
	}
	if got := len(mustParse(t, longFilter(50_000)).VPNs[0].Convert.FilterToBGP); got != 50_000 {
		t.Errorf("%d rules", got)
	}
	hugeComment := "#" + strings.Repeat("[", 8<<20) + "\n"
	if got := mustParse(t, hugeComment+minimalSpeaker).BGP.ASN; got != 65000 {
		t.Errorf("AS %d after a huge comment", got)
	}
}

func BenchmarkParse(b *testing.B) {
	for name, file := range map[string]func(int) string{"VPNs": manyVPNs, "warnings": copiedVPNs, "rules": longFilter, "peers": manyPeers} {
		for _, n := range []int{5_000, 50_000} {
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				data := []byte(file(n))
				b.ReportAllocs()
				for b.Loop() {
					if _, err := Parse("c.toml", data); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

func TestALargeFileIsInMemoryOnce(t *testing.T) {
	const size = 16 << 20
	path := filepath.Join(t.TempDir(), "c.toml")
	err := os.WriteFile(path, []byte("\ufeff"+minimalSpeaker+"#"+strings.Repeat("-", size)), 0o644)
	if err != nil {
		t.Fatal(err)
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err = Load(path)
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; err != nil || allocated > size*3/2 {
		t.Errorf("%d bytes were allocated for a file of %d: %v", allocated, size, err)
	}
}
