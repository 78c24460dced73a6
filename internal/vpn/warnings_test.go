package vpn

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/vpn/tib"
	"sagw/mvpnsa"
	"sagw/pim"
	"sagw/rpec"
)

// A fakeCore has one session, which refuses some families.
type fakeCore struct {
	refuses     wire.Families
	why         drop.Reason
	byOurChoice bool
	takers      int // besides that session
	sharedTrees []mvpnsa.RD
}

func (c fakeCore) HasPeers() bool                      { return true }
func (c fakeCore) HasSharedTreeJoin(rd mvpnsa.RD) bool { return slices.Contains(c.sharedTrees, rd) }

func (c fakeCore) TargetsAskedBy(netip.Addr) ([]rpec.Community, bool) {
	target, err := rpec.ParseTarget("65000:2")
	return []rpec.Community{target}, err == nil
}

func (c fakeCore) Reach(families wire.Families, _ *wire.Attrs) rib.Reach {
	if families&^c.refuses != 0 {
		return rib.Reach{Takers: c.takers + 1}
	}
	refusal := rib.Refusal{Delivery: rib.Delivery{Peer: nthPE(9), Reason: c.why}, ByOurChoice: c.byOurChoice}
	return rib.Reach{Takers: c.takers, Refusals: []rib.Refusal{refusal}}
}

func TestWarnings(t *testing.T) {
	const safi129, announceBoth = 1 << wire.VPNMulticast4, "upstream = { announce = true, announce_as = 'both', local = [{ prefix = '10.1.0.0/16' }] }\n"
	for name, tt := range map[string]struct {
		lines string
		core  fakeCore
		want  string // empty for no warning
	}{
		"all is taken":         {withBarePrefix, fakeCore{}, ""},
		"no MCAST-VPN":         {"", fakeCore{refuses: wire.MVPNFamilies, why: drop.FamilyNotAgreed}, "no BGP peer that is up has the MCAST-VPN"},
		"another peer has it":  {"", fakeCore{refuses: wire.MVPNFamilies, why: drop.FamilyNotAgreed, takers: 1}, ""},
		"wrong target":         {withBarePrefix, fakeCore{refuses: wire.AllFamilies, why: drop.NotRequested}, `^[^\n]*target:65000:1\), and 198.51.0.9 asks for target:65000:2[^\n]*$`},
		"only observing":       {"observe_only = true\n", fakeCore{refuses: wire.AllFamilies, why: drop.NotRequested}, ""},
		"no SAFI 129":          {withBarePrefix, fakeCore{refuses: safi129, why: drop.FamilyNotAgreed, takers: 1}, "SAFI 129.*at the peer.*announce_as"},
		"SAFI 128 will do":     {announceBoth, fakeCore{refuses: safi129, why: drop.FamilyNotAgreed}, ""},
		"left out on purpose":  {withBarePrefix, fakeCore{refuses: safi129, why: drop.FamilyNotAgreed, byOurChoice: true, takers: 1}, ""},
		"left out everywhere":  {withBarePrefix, fakeCore{refuses: safi129, why: drop.FamilyNotAgreed, byOurChoice: true}, "bgp.peer.families"},
		"no Extended Next Hop": {withBarePrefix, fakeCore{refuses: safi129, why: drop.NextHopNotAgreed}, "Extended Next Hop"},
		"join to a member":     {"", fakeCore{sharedTrees: []mvpnsa.RD{rd(2)}}, "^rpt-spt.*65001:2"},
		"join in another VPN":  {"", fakeCore{sharedTrees: []mvpnsa.RD{rd(3)}}, ""},
	} {
		b := newBench(t, tt.lines)
		b.route(memberRoute(rd(2), nthPE(1)), pathVia(nthPE(1)))
		w := b.View().Warnings(tt.core)
		got := strings.Join(w.Sentences, "\n")
		matches := regexp.MustCompile(tt.want).MatchString(got) && (got == "") == (tt.want == "")
		if !matches || w.RPTSPT != strings.HasPrefix(got, "rpt-spt") {
			t.Errorf("%s: %+v", name, w)
		}
	}
}

func TestCustomerOfAFeedNeedsNoOtherSite(t *testing.T) {
	nobodyAsks := fakeCore{refuses: wire.AllFamilies, why: drop.NotRequested}
	for lines, want := range map[string]int{"": 1, "import_targets = ['65000:100']\n": 0} {
		b := newBench(t, lines)
		if len(b.View().Warnings(nobodyAsks).Sentences) != 1 {
			t.Errorf("%q has no warning, though it gets no routes", lines)
		}
		b.route(prefixRoute(rd(2)), pathFrom(nthPE(1)))
		got := b.View().Warnings(nobodyAsks).Sentences
		if len(got) != want {
			t.Errorf("%q has the warnings %q", lines, got)
		}
	}
}

func TestWhatNoPeerTakesIsNotShownAsSent(t *testing.T) {
	b := newBench(t, withMSDP+withJoin)
	b.sa(crp, local)
	b.route(prefixRoute(rd(2)), pathFrom(nthPE(1)))
	b.wait(0)

	for _, tt := range []struct {
		core  fakeCore
		peers int
		state tib.State
	}{
		{fakeCore{takers: 2}, 3, tib.Joined},
		{fakeCore{refuses: wire.MVPNFamilies, why: drop.FamilyNotAgreed}, 0, tib.Waiting},
	} {
		reach, source, join := b.View().Reach(tt.core), b.View().Explain(local, false).Source, b.View().Explain(remote, false).Joins[0]
		peers, why := reach.OfSource(&source)
		reach.Correct(&join)
		if peers != tt.peers || why != tt.core.why || join.State() != tt.state || join.Reason != tt.core.why {
			t.Errorf("sent to %d peers (%v), and the join is %s (%v)", peers, why, join.State(), join.Reason)
		}
	}
}

func TestFloodOfMessagesLeavesRejectedSources(t *testing.T) {
	b := newBench(t, withPIM+withMSDP)
	b.sa(ip("224.0.0.1"), local)
	for n := range 3000 {
		b.ReceivePIM(b.now, pim.Packet{Interface: "eth1", Source: nthPE(n), Message: &pim.JoinPrune{Upstream: ourLink}}, 1, nil)
	}
	records := b.View().Rejected()
	if len(records) != 1025 || records[1024].SG != local {
		t.Errorf("%d records, the last %+v", len(records), records[len(records)-1])
	}
}
