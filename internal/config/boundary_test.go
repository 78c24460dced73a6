package config

import (
	"fmt"
	"strings"
	"testing"
)

// withBoundary returns a file whose lines 5 and on are definitions, and whose VPN has more lines.
func withBoundary(definitions, lines string) string {
	return minimalSpeaker + "[filters]\n" + definitions + secondVPN + lines + "\n" + siteRouter + corePeer
}

func TestBadBoundaries(t *testing.T) {
	const byRP = `{ action = "deny", rp = "10.0.0.1" }`
	for want, content := range map[string]string{
		"c.toml:12: vpn[0].boundary[1].rp: a boundary cannot match an RP": withBoundary("", "boundary = [\n'default_boundary',\n"+byRP+"]"),
		"c.toml:10: vpn[0].boundary.rp: a boundary cannot match an RP":    withBoundary("", "boundary = "+byRP),

		"c.toml:11: vpn[0].boundary: names a filter with the rule filters.inner[1], but a boundary cannot match an RP": withBoundary(
			"outer = 'inner'\ninner = ['domain_local', "+byRP+"]", "boundary = ['default_boundary', 'outer']"),

		"convert.boundary: unknown key; write it directly under [[vpn]]":        withBoundary("", "convert.boundary = []"),
		`no filter is named "default-boundary"; did you mean default_boundary?`: withBoundary("", `boundary = "default-boundary"`),
	} {
		_, err := Parse("c.toml", []byte(content))
		expectOneError(t, err, want)
	}
}

func TestGuessesAtTurningTheBoundaryOff(t *testing.T) {
	for _, value := range []string{"false", `"off"`, `"None"`, `""`} {
		_, err := Parse("c.toml", []byte(withBoundary("", "boundary = "+value)))
		expectOneError(t, err, "c.toml:10: vpn[0].boundary: to let every group cross the core, write boundary = []")
	}
	ownName := mustParse(t, withBoundary("none = []", "boundary = 'none'"))
	if len(ownName.VPNs[0].Boundary) > 0 {
		t.Errorf("the file's own filter gave %v", ownName.VPNs[0].Boundary)
	}
}

func TestBoundaryThatOnlyPermits(t *testing.T) {
	warnings := mustParse(t, withBoundary("", `boundary = { action = "permit", group = "224.0.1.40" }`)).Warnings
	if len(warnings) != 1 || !strings.Contains(fmt.Sprint(warnings), `end it with "default_boundary"`) {
		t.Errorf("got %v", warnings)
	}
}

func TestShownBoundaryMeansTheSame(t *testing.T) {
	for lines, want := range map[string]string{"": `boundary = ["default_boundary"]`, "boundary = []": "boundary = []"} {
		var shown strings.Builder
		err := mustParse(t, withBoundary("", lines)).Effective.WriteTOML(&shown, "")
		if err != nil || !strings.Contains(shown.String(), "\n"+want+"\n") {
			t.Errorf("%q is shown without %s (%v):\n%s", lines, want, err, &shown)
		}
	}
}

func TestPermitAfterTheDefaultBoundaryIsWarnedOf(t *testing.T) {
	warnings := mustParse(t, withBoundary("", `boundary = ["default_boundary", { action = "permit", group = "239.255.255.250" }]`)).Warnings
	if len(warnings) != 1 || !strings.Contains(fmt.Sprint(warnings), "239.255.255.250/32 is denied before it is permitted") {
		t.Errorf("the warnings are %v", warnings)
	}
}
