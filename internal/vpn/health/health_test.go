package health

import (
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"sagw/internal/fib"
)

var (
	works   = fib.KernelState{Works: true}
	adopted = fib.KernelState{Works: true, HasAdopted: true}
)

func TestWhatAVPNThatForwardsCanDo(t *testing.T) {
	for name, tt := range map[string]struct {
		evidence Evidence
		want     Health
	}{
		"all is well":        {Evidence{Kernel: works}, Health{}},
		"no tunnel":          {Evidence{}, Health{CannotForward: true, YieldsDR: true}},
		"IPv6 is off":        {Evidence{Kernel: works, IPv4Only: true}, Health{NoIPv6: true}},
		"alone without BGP":  {Evidence{Kernel: works, IsCutOff: true}, Health{YieldsDR: true}},
		"a partner serves":   {Evidence{Kernel: works, IsCutOff: true, HasPartner: true}, Health{YieldsDR: true, HoldsJoins: true}},
		"the kernel serves":  {Evidence{Kernel: adopted, IsCutOff: true}, Health{HoldsJoins: true}},
		"half of the routes": {Evidence{Kernel: works, IsCutOff: true, HoldsPeerRoutes: true}, Health{YieldsDR: true}},
	} {
		tt.evidence.ShouldForward = true
		got := new(Health).Next(tt.evidence)
		got.hasRoutes = false
		if !reflect.DeepEqual(got, tt.want) {
			t.Errorf("%s: %+v, want %+v", name, got, tt.want)
		}
	}
}

func TestControlPlaneNeverGivesUpARole(t *testing.T) {
	h := new(Health).Next(Evidence{IsCutOff: true, HasPartner: true})
	if h.CannotForward || h.YieldsDR || h.HoldsJoins {
		t.Errorf("%+v", h)
	}
}

func TestStaleRoutesStandInForASessionUntilTheyGo(t *testing.T) {
	var h Health
	for i, step := range []struct{ isCutOff, holdsRoutes, yields bool }{
		{false, true, false},
		{true, true, false},
		{true, false, true},
		{true, true, true}, // the first routes of a new session are not all of them
		{false, true, false},
	} {
		h = h.Next(Evidence{ShouldForward: true, Kernel: works, IsCutOff: step.isCutOff, HoldsPeerRoutes: step.holdsRoutes})
		if h.YieldsDR != step.yields {
			t.Errorf("step %d: it yields the DR role: %v", i, h.YieldsDR)
		}
	}
}

func TestProblemListsOnlyAFewPrefixes(t *testing.T) {
	h := Health{Unreachable: slices.Repeat([]netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}, 10)}
	lines := strings.Split(h.Problem().Error(), "\n")
	if len(lines) != maxListedPrefixes+1 || lines[maxListedPrefixes] != "6 more prefixes are not announced" {
		t.Errorf("%q", lines)
	}
}
