package mvpnsa

import (
	"bytes"
	"cmp"
	"slices"
)

// A Route is one candidate in a selection across route distinguishers.
type Route struct {
	RD   RD
	Path *Path
}

// A Step names the rule that left one route standing.
type Step string

const (
	stepOnly      Step = "only candidate"
	stepCommunity Step = "carries the RP-address community"
)

type rule struct {
	step    Step
	compare func(a, b Route) int // negative if a is better
	perAS   bool                 // compares only routes from one neighbouring AS
}

// RFC 4271 section 9.1.2 with RFC 4456 section 9. There is no IGP here, so only Distance tells next hops apart.
var decision = []rule{
	{step: "not long-lived stale", compare: func(a, b Route) int { return preferTrue(b.Path.LongLivedStale, a.Path.LongLivedStale) }}, // RFC 9494 section 4.4
	{step: "highest local preference", compare: func(a, b Route) int { return cmp.Compare(b.Path.LocalPref, a.Path.LocalPref) }},
	{step: "originated locally", compare: func(a, b Route) int { return preferTrue(a.Path.Local, b.Path.Local) }},
	{step: "shortest AS path", compare: func(a, b Route) int { return cmp.Compare(a.Path.ASPathLen, b.Path.ASPathLen) }},
	{step: "lowest origin", compare: func(a, b Route) int { return cmp.Compare(a.Path.Origin, b.Path.Origin) }},
	{step: "lowest MED", compare: func(a, b Route) int { return cmp.Compare(a.Path.MED, b.Path.MED) }, perAS: true},
	{step: "eBGP over iBGP", compare: func(a, b Route) int { return preferTrue(a.Path.External, b.Path.External) }},
	{step: "nearest in the confederation", compare: func(a, b Route) int { return cmp.Compare(a.Path.Distance, b.Path.Distance) }},
	{step: "lowest router id", compare: func(a, b Route) int { return a.Path.RouterID.Compare(b.Path.RouterID) }},
	{step: "shortest cluster list", compare: func(a, b Route) int { return cmp.Compare(a.Path.ClusterLen, b.Path.ClusterLen) }},
	{step: "lowest peer address", compare: func(a, b Route) int { return a.Path.Peer.Compare(b.Path.Peer) }},
	{step: "lowest route distinguisher", compare: func(a, b Route) int { return bytes.Compare(a.RD[:], b.RD[:]) }},
}

func preferTrue(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// Best runs the BGP decision process and returns the index of the winner, or -1 if there are no routes. The order of
// the routes has no bearing on which one wins.
func Best(routes []Route) (int, Step) {
	return decide(routes, func(*Path) bool { return true })
}

// BestSourceActive chooses the route that stands for an (S,G) towards MSDP: the best one that carries the RP-address
// community, or the best of all if none does (RFC 9081 section 3). A long-lived stale route never wins over a live one.
func BestSourceActive(routes []Route) (int, Step) {
	hasRP := func(p *Path) bool { _, ok := p.RP(); return ok }
	best, step := Best(routes)
	if len(routes) > 1 && !hasRP(routes[best].Path) {
		next, _ := decide(routes, hasRP)
		if next >= 0 && routes[next].Path.LongLivedStale == routes[best].Path.LongLivedStale {
			return next, stepCommunity
		}
	}
	return best, step
}

// decide eliminates routes rule by rule. Comparing them in pairs would let MED make the result depend on their order.
func decide(routes []Route, eligible func(*Path) bool) (int, Step) {
	left := make([]int, 0, 8)
	for i, r := range routes {
		if eligible(r.Path) {
			left = append(left, i)
		}
	}
	if len(left) == 0 {
		return -1, ""
	}
	step, kept := stepOnly, make([]int, 0, 8)
	for _, rule := range decision {
		if len(left) == 1 {
			break
		}
		kept = kept[:0]
		leader := slices.MinFunc(left, func(a, b int) int { return rule.compare(routes[a], routes[b]) })
		for _, i := range left {
			beaten := rule.compare(routes[leader], routes[i]) < 0
			if beaten && rule.perAS {
				beaten = slices.ContainsFunc(left, func(j int) bool {
					return routes[j].Path.NeighborAS == routes[i].Path.NeighborAS && rule.compare(routes[j], routes[i]) < 0
				})
			}
			if !beaten {
				kept = append(kept, i)
			}
		}
		step, left, kept = rule.step, kept, left
	}
	return left[0], step
}
