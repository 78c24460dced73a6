package report

import (
	"net/netip"
	"strings"
	"testing"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/inspect"
)

func TestSummaryOfAnUnknownSourceNamesTheBoundary(t *testing.T) {
	sg := mcast.SG{Source: netip.MustParseAddr("10.0.0.1"), Group: netip.MustParseAddr("239.255.255.250")}
	for want, e := range map[string]inspect.Explanation{
		"was never heard at this site, and cannot come from another": {Fate: inspect.NeverHeard, StaysAtSite: true},
		"stays at its site": {Fate: inspect.Unfit, Reason: drop.SSMGroup, StaysAtSite: true},
	} {
		text, why := summary(new(emptyExplanation("blue", sg)), &e)
		if why != drop.Boundary || !strings.HasPrefix(text, want) {
			t.Errorf("got %q for %q, want %q", text, why, want)
		}
	}
}

func TestGroupThatTheBoundaryDeniesHasNoOtherHint(t *testing.T) {
	row := emptyExplanation("blue", mcast.SG{Group: netip.MustParseAddr("239.255.255.250")})
	row = new(Backend).concludeGroup(row, &inspect.Explanation{Fate: inspect.NeverHeard, StaysAtSite: true}, 0)
	if len(row.Hints) != 1 || !strings.Contains(row.Hints[0], "vpn.boundary") {
		t.Errorf("the hints are %q", row.Hints)
	}
}
