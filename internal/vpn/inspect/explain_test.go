package inspect

import (
	"net/netip"
	"testing"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/journal"
	"sagw/meshgroup"
)

func TestFateOfASource(t *testing.T) {
	dropped := func(why drop.Reason, kind meshgroup.Kind) []journal.Record {
		return []journal.Record{{Event: meshgroup.Event{Reason: why, Kind: kind}}}
	}
	for name, tt := range map[string]struct {
		Explanation
		isImported bool
		fate       Fate
		why        drop.Reason
	}{
		"it has an origin":          {Explanation{Source: meshgroup.Source{Origins: make([]meshgroup.Origin, 1)}}, false, Active, drop.None},
		"its SA was refused":        {Explanation{History: dropped(drop.RPFFailure, meshgroup.MSDP)}, false, Rejected, drop.RPFFailure},
		"it was withdrawn":          {Explanation{History: dropped(drop.None, meshgroup.MSDP)}, false, Ended, drop.None},
		"only a join was refused":   {Explanation{History: dropped(drop.JoinLimit, journal.OriginJoin)}, false, NeverHeard, drop.None},
		"its route is not held":     {Explanation{}, true, OverLimit, drop.VPNLimit},
		"the boundary keeps it out": {Explanation{StaysAtSite: true}, true, Rejected, drop.Boundary},
		"the boundary has opened":   {Explanation{History: dropped(drop.Boundary, meshgroup.BGP)}, false, Ended, drop.None},
	} {
		fate, why := tt.Explanation.fate(tt.isImported, drop.None)
		if fate != tt.fate || why != tt.why {
			t.Errorf("%s: %v for %q", name, fate, why)
		}
	}
}

func TestSSMGroupIsUnfitWithOrWithoutASource(t *testing.T) {
	for _, source := range []netip.Addr{{}, netip.MustParseAddr("10.1.0.1")} {
		e := Unheard(mcast.SG{Source: source, Group: netip.MustParseAddr("232.1.1.1")})
		if e.Fate != Unfit || e.Reason != drop.SSMGroup {
			t.Errorf("%v: %v for %q", source, e.Fate, e.Reason)
		}
	}
}
