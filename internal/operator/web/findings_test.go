package web

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"sagw/internal/drop"
	"sagw/internal/operator/api"
)

func causeLines(g *fakeGateway) (lines []string) {
	for _, c := range takeSurvey(g).causes {
		lines = append(lines, fmt.Sprintf("%d %s: %s", c.Count, c.Kind, c.Text))
	}
	return lines
}

func expectCause(t *testing.T, g *fakeGateway, want string) {
	t.Helper()
	lines := causeLines(g)
	if len(lines) > 1 || strings.Join(lines, "") != want {
		t.Errorf("got %q, want %q", lines, want)
	}
}

func TestWhatIsWrongWithAPeer(t *testing.T) {
	const up = api.Established
	badBFD := &api.BFD{State: "down", Problem: "silent"}
	for _, c := range []struct {
		peer api.Peer
		want string
	}{
		{api.Peer{Protocol: api.BGP, State: up, LastError: "long ago"}, ""},
		{api.Peer{Protocol: api.BGP, State: api.Shutdown, BFD: badBFD}, ""},
		{api.Peer{Protocol: api.BGP, State: "active", Problem: "now", LastError: "then", BFD: badBFD}, "1 bgp_down: now"},
		{api.Peer{Protocol: api.BGP, State: "active", LastError: "then"}, "1 bgp_down: then"},
		{api.Peer{Protocol: api.BGP, State: up, NoMVPN: true, Problem: "no family"}, "1 bgp_no_mvpn: no family"},
		{api.Peer{Protocol: api.BGP, State: up, BFD: badBFD, Problem: "BFD: silent"}, "1 bfd_down: BFD: silent"},
		{api.Peer{Protocol: api.BGP, State: up, Entries: 90, Limit: 100}, ""},
		{api.Peer{Protocol: api.BGP, State: up, Entries: 91, Limit: 100}, "1 bgp_warning: 91 of 100 are used (see bgp.peer.max_routes)"},
		{api.Peer{Protocol: api.MSDP, VPN: "blue", State: api.Shutdown}, ""},
		{api.Peer{Protocol: api.MSDP, VPN: "blue", State: up, Problem: "flaps"}, "1 msdp_warning: flaps"},
		{api.Peer{Protocol: api.MSDP, VPN: "blue", State: "listen"}, "1 msdp_down: no session yet, and no error; the state is listen"},
		{api.Peer{Protocol: api.MSDP, VPN: "just added", State: "listen"}, ""},
	} {
		expectCause(t, &fakeGateway{status: api.Status{Ready: true}, vpns: []api.VPN{{Name: "blue"}}, peers: []api.Peer{c.peer}}, c.want)
	}
}

func TestWhatIsWrongWithAVPN(t *testing.T) {
	why := drop.NoUpstream
	for want, vpn := range map[string]api.VPN{
		"1 vpn_down: eth1 is missing": {Problems: []string{"eth1 is missing", "eth2 is missing"}},
		"1 vpn_warning: look":         {Warnings: []string{"look"}},
		"1 rpt_spt: rpt-spt: a PE":    {RPTSPT: true, Warnings: []string{"rpt-spt: a PE"}},

		"1 near_limit: 10 of 10 are used (see vpn.joins.max_joins)": {Joins: 10, MaxJoins: 10},
		"3 joins_waiting: " + why.Text() + ". Fix: " + why.Fix():    {JoinsWaiting: map[string]int{why.String(): 3}},
	} {
		expectCause(t, &fakeGateway{status: api.Status{Ready: true}, vpns: []api.VPN{vpn}}, want)
	}
}

func TestSilentJoinsAreAddedUpByReason(t *testing.T) {
	why := drop.WrongInterface
	silent := map[string]int{drop.NoPackets.String(): 0, why.String(): 2}
	vpns := []api.VPN{{Name: "blue", JoinsSilent: silent}, {Name: "red", JoinsSilent: silent}}
	expectCause(t, &fakeGateway{status: api.Status{Ready: true}, vpns: vpns}, "4 joins_silent: "+why.Text()+". Fix: "+why.Fix())
}

func TestJoinsThatTheBoundaryRefusesAreNoTrouble(t *testing.T) {
	vpn := api.VPN{JoinsWaiting: map[string]int{drop.Boundary.String(): 3}}
	s := takeSurvey(&fakeGateway{status: api.Status{Ready: true}, vpns: []api.VPN{vpn}})
	if len(s.causes) > 0 || s.totals.JoinsWaiting > 0 {
		t.Errorf("the causes are %v, and %d joins wait", s.causes, s.totals.JoinsWaiting)
	}
}

func TestFailuresComeBeforeWarnings(t *testing.T) {
	g := newGateway(3, 1)
	g.status = api.Status{ReloadFailed: true}
	var got []kind
	for _, c := range takeSurvey(g).causes {
		got = append(got, c.Kind)
	}
	if want := []kind{notReady, msdpDown, reloadFailed}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRareCausesShareALine(t *testing.T) {
	g := newGateway(100, 100)
	for i := range g.peers {
		g.peers[i].Problem = strings.Repeat("x", 1+i)
	}
	s := takeSurvey(g)
	if len(s.causes) != maxCausesOfKind+1 {
		t.Fatalf("%d causes", len(s.causes))
	}
	rest := s.causes[maxCausesOfKind]
	selected := s.overview(vpnQuery{cause: rest.ID}).Matching
	if want := 100 - maxCausesOfKind; !rest.IsRest || rest.Count != want || selected != want {
		t.Errorf("the last line counts %d and selects %d, want %d", rest.Count, selected, want)
	}
}

func TestPageHasWordsForEachKind(t *testing.T) {
	words, err := page.ReadFile("page/words.js")
	if err != nil {
		t.Fatal(err)
	}
	for _, k := range kinds {
		if !strings.Contains(string(words), " "+string(k)+": {") {
			t.Errorf("page/words.js lacks %s", k)
		}
	}
}
