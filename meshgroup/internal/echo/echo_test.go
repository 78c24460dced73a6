package echo

import (
	"net/netip"
	"testing"
)

// TestRowsOfTheTable has the rows of docs/dev/protocol.md, in their order. Package meshgroup explores what they add up to.
func TestRowsOfTheTable(t *testing.T) {
	rp, other := netip.MustParseAddr("10.9.0.1"), netip.MustParseAddr("10.9.0.2")
	lower, us, higher := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("10.0.0.3")
	alone, paired := Site{Mark: us, KeepsRPs: true}, Site{Mark: us, KeepsRPs: true, HasPartner: true}
	live, withdrawn := Route{RP: rp, IsLive: true}, Route{RP: rp}
	heard := func(sender Sender, rp netip.Addr, was Verdict) SA {
		return SA{RP: rp, Sender: sender, Was: was, IsAnnounced: was == Mark, JustCame: true}
	}

	for _, row := range []struct {
		name  string
		site  Site
		sa    SA
		route Route
		want  Verdict
	}{
		{"1: the mark's address", alone, heard(UnknownRP, higher, Announce), Route{RP: rp, Mark: higher}, Drop},
		{"1: a gateway's address", alone, heard(Gateway, lower, Announce), Route{RP: rp, Mark: higher}, Drop},
		{"2", alone, heard(Gateway, lower, Announce), withdrawn, Hold},
		{"3", alone, heard(UnknownRP, rp, Mark), live, Hold},
		{"3: a route without an RP", alone, SA{RP: rp, Sender: SiteRP, MayStandIn: true}, Route{IsLive: true}, Hold},
		{"3: a Null-Register", alone, heard(Member, other, Announce), live, Hold},
		{"3: its route is out", alone, SA{RP: rp, Sender: UnknownRP, IsAnnounced: true}, live, Mark},
		{"4", alone, SA{RP: other, Sender: PeerRP, Was: Hold}, withdrawn, Mark},
		{"5", alone, heard(SiteRP, rp, Announce), live, Announce},
		{"6: beside a partner", paired, heard(SiteRP, rp, Announce), live, Mark},
		{"6: every gateway rewrites", Site{Mark: us}, heard(UnknownRP, rp, Announce), live, Mark},
		{"6: a withdrawn route", alone, heard(UnknownRP, rp, Hold), withdrawn, Mark},
		{"7", alone, heard(UnknownRP, rp, Mark), Route{RP: rp, IsLive: true, Mark: higher}, Mark},
		{"8: a lower address", alone, heard(UnknownRP, rp, Mark), Route{RP: rp, IsLive: true, Mark: lower}, Announce},
		{"8: another RP", paired, heard(UnknownRP, other, Announce), live, Announce},
	} {
		if got := Decide(row.site, row.sa, []Route{row.route}); got != row.want {
			t.Errorf("row %s: verdict %d, want %d", row.name, got, row.want)
		}
	}
}
