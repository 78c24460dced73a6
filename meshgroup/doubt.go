package meshgroup

import (
	"net/netip"
	"slices"
)

// An SA that repeats another site's route may be an echo, or a source that has moved here. Nothing in it tells which,
// and a gap is worse than a ghost, so it is announced with a mark. Only time tells: an SA that still comes once the
// route is forgotten is no echo.

// A doubt says how far a local origin is believed. A route is either in no doubt or marked.
type doubt uint8

const (
	noDoubt  doubt = iota
	marked         // announced with a mark
	heldBack       // kept, to be marked when the route that it repeats has gone
	refused        // an echo for certain
)

func (d doubt) isDropped() bool { return d >= heldBack }

func (t *Table) setDoubt(o *origin, d doubt) {
	v := *t.via(o)
	if v.doubt != d {
		v.doubt = d
		t.changeVia(o, &v)
	}
}

// judge compares a local origin with the routes that other sites have, or lately had, for its source.
func (t *Table) judge(e *entry, sg SG, local *via) (verdict doubt) {
	if t.config.ObserveOnly {
		return noDoubt
	}
	for _, v := range t.origins(e) {
		trace := t.traceOf(v, sg.Group)
		if trace.kind == echo {
			verdict = max(verdict, t.compare(local, &trace, v.kind == BGP))
		}
	}
	if verdict != noDoubt && !t.config.FollowMoves {
		return refused
	}
	return verdict
}

// compare judges a local origin by one route, which is withdrawn unless isLive.
func (t *Table) compare(local, trace *via, isLive bool) doubt {
	switch {
	case local.kind == Register:
		return t.compareRegister(local, trace)
	case trace.doubt == marked && local.rp() == trace.mark(), t.namesPartner(local, trace):
		return refused
	case trace.doubt == marked || local.rp() != trace.rp() && !t.onlyPartnerKnowsRP(trace):
		return noDoubt
	}

	// A route without the community goes out under the site's own RP, so its echo passes every peer-RPF rule.
	isLikelyEcho := local.rule.isDefault() || trace.hasOwnRP() && t.hasPartner()
	switch {
	case isLikelyEcho && isLive && t.expectsEcho(trace):
		return heldBack // or each such site would announce every source of the VPN
	case isLikelyEcho || t.couldBeEcho(local):
		return marked
	}
	return noDoubt
}

// expectsEcho reports whether an SA with a route's RP is far more likely the partner's than that of a source here.
func (t *Table) expectsEcho(trace *via) bool {
	partnerSendsThisRP := t.hasPartner() && !t.allPeersRewrite && !t.isSentAsOriginator(trace)
	siteHasThisRP := !trace.hasOwnRP() && t.hasRP(trace.rp())
	return partnerSendsThisRP && !siteHasThisRP
}

// couldBeEcho reports whether the rule that believes an SA would believe an echo, too. Beside a partner the stronger rules
// do if the site is wired for it, but the operator's own word stands.
func (t *Table) couldBeEcho(sa *via) bool {
	return sa.rule.isDefault() || t.hasPartner() && sa.rule != ruleStatic && t.config.FollowMoves
}

// namesPartner reports whether an SA's RP must be taken for the partner's address. A partner with our settings sends the route
// under an address of its own, which we do not know.
func (t *Table) namesPartner(sa, trace *via) bool {
	isRenamed := t.somePeerRewrites || t.isSentAsOriginator(trace)
	return t.hasPartner() && isRenamed && sa.rp() != trace.rp() && !t.isSiteRP(sa)
}

// compareRegister judges a Null-Register from an Anycast-RP member, which names no RP.
func (t *Table) compareRegister(local, trace *via) doubt {
	switch {
	case local.rule == ruleAnycast:
		return refused
	case local.rule == ruleAnycastAfterData && trace.doubt == noDoubt:
		return marked
	}
	return noDoubt
}

func (t *Table) isSentAsOriginator(trace *via) bool {
	return trace.hasOwnRP() && t.config.OriginatorID.IsValid()
}

// isSiteRP reports whether an SA's RP is configured or learned as one of the site's own.
func (t *Table) isSiteRP(sa *via) bool {
	return sa.rule == ruleRP || longestMatch(sa.peer.RPFFor, sa.rp()) > 0 || t.hasRP(sa.rp())
}

func (g *Groups) hasRP(addr netip.Addr) bool {
	return slices.ContainsFunc(g.RPs, func(rp RP) bool { return rp.Address == addr })
}
