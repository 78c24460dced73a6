package mvpnsa

import (
	"math/rand/v2"
	"slices"
	"testing"

	"sagw/rpec"
)

//rfc:4271 [9.1.2.2] The order of the tie-breaks
//rfc:4456 [9] The shorter cluster list wins
func TestEachStepOutranksTheNext(t *testing.T) {
	low, high := ip("10.0.0.1"), ip("10.0.0.2")
	for _, tt := range []struct {
		step          Step
		winner, loser Path
	}{
		{"not long-lived stale", Path{}, Path{LocalPref: 200, LongLivedStale: true}},
		{"highest local preference", Path{LocalPref: 200}, Path{LocalPref: 100, Local: true}},
		{"originated locally", Path{Local: true, ASPathLen: 1}, Path{}},
		{"shortest AS path", Path{ASPathLen: 1, Origin: 2}, Path{ASPathLen: 2}},
		{"lowest origin", Path{MED: 9}, Path{Origin: 1}},
		{"lowest MED", Path{MED: 1}, Path{MED: 2, External: true}},
		{"eBGP over iBGP", Path{MED: 9, NeighborAS: 1, External: true, RouterID: high}, Path{NeighborAS: 2, RouterID: low}},
		{"nearest in the confederation", Path{Distance: 1, RouterID: high}, Path{Distance: 2, RouterID: low}},
		{"lowest router id", Path{RouterID: low, ClusterLen: 2}, Path{RouterID: high}},
		{"shortest cluster list", Path{ClusterLen: 1, Peer: high}, Path{ClusterLen: 2, Peer: low}},
		{"lowest peer address", Path{Peer: low}, Path{Peer: high}},
	} {
		if i, step := Best([]Route{{Path: &tt.loser}, {RD: testRD, Path: &tt.winner}}); i != 1 || step != tt.step {
			t.Errorf("want route 1 by %q, got %d by %q", tt.step, i, step)
		}
	}
}

//rfc:9081 [3] If the best route lacks the community, the next best with it is chosen
func TestNextBestWithCommunity(t *testing.T) {
	rp, _ := rpec.RPAddress(ip("10.9.9.9"))
	with := []rpec.Community{rp}
	candidates := []Route{
		{Path: &Path{LocalPref: 300}}, {Path: &Path{LocalPref: 100, Communities: with}},
		{Path: &Path{LocalPref: 200, Communities: with}},
	}
	if i, step := BestSourceActive(candidates); i != 2 || step != stepCommunity {
		t.Errorf("got %d by %q", i, step)
	}
	if i, _ := BestSourceActive(candidates[:1]); i != 0 {
		t.Errorf("a lone route without the community lost: %d", i)
	}
}

//rfc:9494 A route with LLGR_STALE is least preferred
func TestRPAddressDoesNotPromoteAStaleRoute(t *testing.T) {
	rp, _ := rpec.RPAddress(ip("10.9.9.9"))
	stale, live := Path{LongLivedStale: true, Communities: []rpec.Community{rp}}, Path{}
	if i, step := BestSourceActive([]Route{{Path: &stale}, {Path: &live}}); i != 1 {
		t.Errorf("got %d by %q", i, step)
	}
}

func TestOrderHasNoBearing(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		var candidates []Route
		for i := range 2 + r.IntN(10) {
			candidates = append(candidates, Route{RD{7: byte(i)},
				&Path{NeighborAS: r.Uint32N(3), MED: r.Uint32N(3), ClusterLen: r.IntN(3), External: r.IntN(2) == 0}})
		}
		first, _ := Best(candidates)
		shuffled := slices.Clone(candidates)
		r.Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
		if second, _ := Best(shuffled); shuffled[second] != candidates[first] {
			t.Fatalf("winner changed from %v to %v", candidates[first].RD, shuffled[second].RD)
		}
	}
}
