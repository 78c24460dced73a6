package config

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func expectOneError(t *testing.T, err error, want string) {
	t.Helper()
	problems, _ := errors.AsType[Problems](err)
	if len(problems) != 1 || !strings.Contains(err.Error(), want) {
		t.Errorf("want one error with %q, got: %.600v", want, err)
	}
}

// withFilters returns a file whose lines 5 and on are definitions, and whose VPN uses a filter.
func withFilters(definitions, use string) string {
	return minimalSpeaker + "[filters]\n" + definitions + secondVPN + "convert.filter_to_bgp = " + use + "\n" + siteRouter + corePeer
}

func TestNamesAndRulesAreJoinedInOrder(t *testing.T) {
	const first, second, third = `{ action = "deny", source = "10.0.0.1" }`, `{ action = "permit", source = "10.0.0.0/8" }`, `{ action = "deny" }`
	want := mustParse(t, withFilters("", "["+first+","+second+","+third+"]"))
	for definitions, use := range map[string]string{
		"all = [" + first + "," + second + "," + third + "]":        `"all"`,
		`a = [` + first + `, "z.1"]` + "\n" + `"z.1" = ` + second:   `["a", ` + third + `]`,
		"101 = " + first + "\nnone = []":                            `[101, "none", ` + second + "," + third + "]",
		"[[filters.mid]]\naction = 'permit'\nsource = '10.0.0.0/8'": "[" + first + `, " mid ", ` + third + "]",
	} {
		if got := mustParse(t, withFilters(definitions, use)); !reflect.DeepEqual(got.VPNs, want.VPNs) || len(got.Warnings) > 0 {
			t.Errorf("%s with %s gives %+v and %v", use, definitions, got.VPNs[0].Convert.FilterToBGP, got.Warnings)
		}
	}
}

func TestBadFilters(t *testing.T) {
	const deny = `{ action = "deny", rp = "10.0.0.1" }`
	chain := numbered(maxFilterDepth, func(i int) string { return fmt.Sprintf("f%02d = 'f%02d'\n", i, i+1) })
	doubling := numbered(17, func(i int) string { return fmt.Sprintf("f%d = ['f%d', 'f%[2]d']\n", i+1, i) })
	copies := numbered(40, func(i int) string { return fmt.Sprintf("g%d = ['f16', { action = 'deny', rp = '10.0.1.%[1]d' }]\n", i) })
	for want, content := range map[string]string{
		`c.toml:10: vpn[0].convert.filter_to_bgp: no filter is named "domain-local"; did you mean domain_local?`: withFilters("", `"domain-local"`),
		`filter_to_bgp[1]: no filter is named "other"; define it`:                                                withFilters("a = "+deny, `["a", "other"]`),
		"c.toml:6: filters.b[0]: a filter cannot contain itself: a names b names a":                              withFilters("a = 'b'\nb = ['a']", `"a"`),
		"c.toml:5: filters.domain_local: is built in":                                                            withFilters("domain_local = []", "[]"),
		"c.toml:5: filters.unused[0].colour: unknown key":                                                        withFilters("unused = [{ action = 'deny', colour = 1 }]", "[]"),
		`"a b" is not a filter's name`:                                                                           withFilters(`"a b" = []`, "[]"),
		"a name with a dot in it":                                                                                withFilters("a.b = []", "[]"),
		"is not a filter's name, or a rule":                                                                      withFilters("", `["10.0.0.0/8"]`),
		"more than 32 deep":                                                                                      withFilters(chain+"f32 = "+deny, "[]"),
		"f17: has more than 100000 rules":                                                                        withFilters(doubling+"f0 = "+deny, "[]"),
		"must be one table, written [filters]":                                                                   minimalSpeaker + "[[filters]]",
	} {
		_, err := Parse("c.toml", []byte(content))
		expectOneError(t, err, want)
	}

	_, err := Parse("c.toml", []byte(withFilters(copies+edit(t, doubling, "f17 = ['f16', 'f16']", "f0 = "+deny), "[]")))
	if !strings.Contains(fmt.Sprint(err), errTooManyCopiedRules.Error()) {
		t.Errorf("40 copies of 65,536 rules: %v", err)
	}
}

func TestRuleAfterACatchAll(t *testing.T) {
	warnings := mustParse(t, withFilters(`closed = [{ action = "deny" }]`, `["closed", "domain_local", "closed"]`)).Warnings
	const want = "[c.toml:10: vpn[0].convert.filter_to_bgp[1]: can never match, because a rule before it matches everything; move it before that rule, or remove it]"
	if fmt.Sprint(warnings) != want {
		t.Errorf("got %v", warnings)
	}
}

func TestVPNsShareALongFilter(t *testing.T) {
	long := numbered(5_000, func(i int) string {
		return fmt.Sprintf("[[filters.long]]\naction = 'deny'\nsource = '%v'\n", nthAddress(10, i))
	})
	vpns := strings.ReplaceAll(manyVPNs(2_000), "filter_in = [", "filter_out = 'long'\nfilter_in = ['long', ")
	c := mustParse(t, vpns+long)

	first, last := c.VPNs[0].MSDP.Peers[0], c.VPNs[1999].MSDP.Peers[0]
	if len(last.FilterIn) != 5_002 || &first.FilterIn[0] != &last.FilterIn[0] || &first.FilterOut[0] != &last.FilterOut[0] {
		t.Errorf("the last VPN has %d rules, or a copy of its own", len(last.FilterIn))
	}
}

func TestManyNamedFilters(t *testing.T) {
	const rule = "[{ action = 'deny', source = '10.0.0.1', group = '239.1.1.1', rp = '10.0.0.2' }]"
	definitions := numbered(100_000/5, func(i int) string { return fmt.Sprintf("f%d = %s\n", i, rule) })
	if got := mustParse(t, withFilters(definitions, "'f19999'")).VPNs[0].Convert.FilterToBGP; len(got) != 1 {
		t.Errorf("the last filter is %v", got)
	}

	_, err := Parse("c.toml", []byte(withFilters(definitions+"more = []", "[]")))
	expectOneError(t, err, "c.toml:20005: the file has more than 100000 different keys under [filters]")
}
