package settings

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"sagw/internal/mcast"
)

func withBoundary(definitions, lines string) string {
	return minimalSpeaker + "[filters]\n" + definitions + secondVPN + lines + "\n" + siteRouter + corePeer
}

func expectCrossing(t *testing.T, lines string, want bool, groups ...string) {
	t.Helper()
	c := mustParse(t, withBoundary("", lines))
	if len(c.Warnings) > 0 {
		t.Errorf("%q warns: %v", lines, c.Warnings)
	}
	for _, text := range groups {
		sg := mcast.SG{Source: netip.MustParseAddr("10.1.0.1"), Group: netip.MustParseAddr(text)}
		if sg.Group.Is6() {
			sg.Source = netip.MustParseAddr("2001:db8::1")
		}
		if c.VPNs[0].Sources.Boundary.Permits(sg, netip.Addr{}) != want {
			t.Errorf("with %q, %s should cross: %v", lines, text, want)
		}
	}
}

func TestDefaultBoundaryKeepsDiscoveryAtItsSite(t *testing.T) {
	expectCrossing(t, "", false, "239.255.255.250", "239.255.255.253", "224.0.1.22", "224.0.1.35", "224.0.1.39", "224.0.1.40",
		"224.0.1.2", "224.0.1.3", "224.0.1.24", "224.0.1.60", "ff05::1:3", "ff35::8000:1")
	expectCrossing(t, "", true, "239.255.1.1", "239.255.255.255", "239.255.255.251", "239.1.1.1", "232.1.1.1", "224.0.1.1", "224.0.1.129")
}

//rfc:4291 [2.7] A packet of site-local or narrower scope does not leave its site
func TestDefaultBoundaryFollowsTheIPv6ScopeWhateverTheFlags(t *testing.T) {
	var narrow, wide []string
	for flagsAndScope := range 256 {
		group := fmt.Sprintf("ff%02x::1:3", flagsAndScope)
		if flagsAndScope%16 <= 5 {
			narrow = append(narrow, group)
		} else {
			wide = append(wide, group)
		}
	}
	expectCrossing(t, "", false, narrow...)
	expectCrossing(t, "", true, wide...)
}

func TestBoundaryCanBeExtendedReplacedAndTurnedOff(t *testing.T) {
	const (
		wider    = `boundary = ["default_boundary", { action = "deny", group = "239.9.0.0/16" }]`
		narrower = `boundary = [{ action = "permit", group = "224.0.1.40" }, "default_boundary"]`
		other    = `boundary = "domain_local"`
	)
	expectCrossing(t, wider, false, "239.9.1.1", "239.255.255.250")
	expectCrossing(t, narrower, true, "224.0.1.40")
	expectCrossing(t, narrower, false, "224.0.1.39")
	expectCrossing(t, other, false, "239.255.1.1")
	expectCrossing(t, other, true, "ff05::1:3")
	expectCrossing(t, "boundary = []", true, "239.255.255.250", "ff05::1:3")
}

func TestFileThatHasItsOwnFilterOfTheDefaultsNameStillOpens(t *testing.T) {
	ssdp := mcast.SG{Source: netip.MustParseAddr("10.1.0.1"), Group: netip.MustParseAddr("239.255.255.250")}
	c := mustParse(t, withBoundary("default_boundary = []", "convert.filter_to_bgp = 'default_boundary'"))
	v := c.VPNs[0].Sources
	if !v.FilterToBGP.Permits(ssdp, netip.Addr{}) || v.Boundary.Permits(ssdp, netip.Addr{}) {
		t.Errorf("the filter is %v, and the boundary %v", v.FilterToBGP, v.Boundary)
	}
	if !strings.Contains(fmt.Sprint(c.Warnings), "the built-in boundary applies") {
		t.Errorf("the warnings are %v", c.Warnings)
	}
}
